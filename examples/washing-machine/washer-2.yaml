apiVersion: ipe.onem2m.io/v1alpha1
kind: InterworkedDevice
metadata:
  name: washer-2
spec:
  proxyRef: {name: laundry}
  class: XYZ_Cool
