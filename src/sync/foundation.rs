//! Registers the IPE and sees that the CSE can reach it.

use serde_json::json;

use super::apply::{Applier, Converged};
use crate::layout::Resource;
use crate::onem2m::{Error, Found, attributes, rsc};
use crate::problem::{Problem, Reason};
use crate::text::digest;

/// Records on the inbox which callback URL the CSE has been seen to reach.
const VERIFIED: &str = "ipe-verified:";

#[derive(Default)]
pub struct Foundation {
    pub result: Converged,
    /// Whether the AE exists and is ours, whatever else went wrong.
    pub owned: bool,
    pub superseded: bool,
}

/// The secret in the callback URL is kept in the inbox, and so survives restarts and failover
/// without ever being in Kubernetes.
fn stored_token(inbox: &Found) -> Option<&str> {
    let token = inbox.texts("poa").next()?.trim_end_matches('/').rsplit('/').next()?;
    (token.len() == 32 && token.bytes().all(|b| b.is_ascii_hexdigit())).then_some(token)
}

impl Applier {
    /// `callback` lacks the token, which is replaced by the stored one if there is one.
    pub async fn found(
        &self,
        callback: &str,
        token: &mut String,
        suspended: bool,
        in_doubt: bool,
    ) -> Foundation {
        let (layout, identity) = (&*self.layout, &self.layout.options.identity);
        let mut result = Converged::default();
        for resource in layout.foundation("") {
            match self.session_of(&resource).retrieve(&resource.path).await {
                Ok(Some(found)) => drop(result.snapshot.tree.insert(resource.path, found)),
                // Until it has registered, an originator may not even be told "not found".
                Err(error) if error.is_transient() => {
                    result.problem = Some(error.problem(&format!("reading {}", resource.path)));
                    return Foundation { result, ..Foundation::default() };
                }
                _ if resource.path == layout.ae => break,
                _ => {}
            }
        }
        let ours = |result: &Converged, path: &str| {
            result.snapshot.tree.get(path).filter(|found| identity.owns(found)).cloned()
        };
        if let Some(ae) = ours(&result, &layout.ae)
            && let Some(other) = identity.other_layout(&ae)
        {
            let message = format!(
                "{} already holds a tree laid out as {other}; set spec.mapping and spec.devicesAs to match, or delete it from the CSE",
                layout.ae
            );
            result.problem = Some(Reason::ImmutableField.with(message));
            return Foundation { result, ..Foundation::default() };
        }
        if let Some(stored) = ours(&result, &identity.inbox()).as_ref().and_then(stored_token) {
            *token = stored.into();
        }

        let all = layout.foundation(&format!("{callback}/{token}"));
        let [ae, inbox, policies @ ..] = &all[..] else {
            return Foundation { result, ..Foundation::default() };
        };
        if ours(&result, &layout.ae).is_none() {
            // Their IDs went with the old AE.
            self.ids.lock().clear();
        }
        // The AE is corrected last, when its policy exists. A suspended proxy only keeps its
        // callback current, so that commands keep flowing.
        let registration = [Resource { policy: None, ..ae.clone() }];
        let stages =
            [&registration[..], std::slice::from_ref(inbox), policies, std::slice::from_ref(ae)];
        let exists = ours(&result, &layout.ae).is_some();
        for (i, stage) in stages.into_iter().enumerate() {
            if result.problem.is_none() && !in_doubt && (!suspended || exists && i == 1) {
                self.correct(stage, false, &mut result).await;
            }
        }
        if result.foundation_lost && !exists {
            let message = format!(
                "the CSE has no CSEBase named {}; correct spec.name of the CommonServicesEntity",
                identity.cse_base
            );
            result.problem = Some(Reason::CseUnreachable.with(message));
        }
        let elsewhere = |inbox: Found| inbox.texts("poa").any(|url| !url.starts_with(callback));
        let superseded = in_doubt && ours(&result, &identity.inbox()).is_some_and(elsewhere);
        Foundation { owned: ours(&result, &layout.ae).is_some(), superseded, result }
    }

    /// Has the CSE pass a notification to the callback, unless this URL has passed before.
    pub async fn verify_callback(
        &self,
        inbox: &Found,
        callback: &str,
        force: bool,
    ) -> Result<(), Problem> {
        let identity = &self.layout.options.identity;
        let label = format!("{VERIFIED}{}", digest(callback, 12));
        if !self.session.client.flavor().relays_notifications() || inbox.has_label(&label) && !force
        {
            return Ok(());
        }
        let (session, path) = (self.session.acting_as(&identity.inbox_id()), identity.inbox());
        let outcome = match session
            .notify(&path, json!({"vrq": true, "sur": path, "cr": identity.inbox_id()}))
            .await
        {
            Err(error @ Error::Unavailable(_))
                if !error.to_string().contains("no answer in time") =>
            {
                return Err(error.problem(""));
            }
            // This CSE does not relay, which says nothing about the callback.
            Err(Error::Refused {
                code: rsc::BAD_REQUEST | rsc::OPERATION_NOT_ALLOWED | 5001,
                ..
            })
            | Ok(()) => Ok(()),
            Err(error) => {
                let origin = callback.split("/notify/").next().unwrap_or_default();
                Err(Reason::CallbackUnreachable.with(format!(
                    "the CSE cannot reach the operator at {origin}, so commands are not arriving ({error}); correct --notification-url, or open the way to it"
                )))
            }
        };
        if outcome.is_ok() != inbox.has_label(&label) {
            let labels = attributes(
                json!({"lbl": [if outcome.is_ok() { label } else { format!("{VERIFIED}no") }]}),
            );
            session
                .update(&path, &inbox.key, &labels)
                .await
                .map_err(|error| error.problem("updating the inbox"))?;
        }
        outcome
    }

    /// What makes the tree's addresses absolute, from the settings or else from the CSEBase.
    pub async fn scope(&self, provider: Option<&str>, id: Option<&str>) -> Result<String, Error> {
        let mut base = Found::default();
        if provider.is_none() || id.is_none() {
            match self.session.retrieve(&self.layout.options.identity.cse_base).await {
                Err(error @ Error::Unavailable(_)) => return Err(error),
                found => base = found.ok().flatten().unwrap_or_default(),
            }
        }
        let bare = |text: &str| text.trim_matches('/').to_owned();
        Ok(match (provider.or(base.text("spi")).map(bare), id.or(base.text("csi")).map(bare)) {
            (Some(provider), Some(id)) => format!("//{provider}/{id}/"),
            (None, Some(id)) => format!("/{id}/"),
            (_, None) => String::new(),
        })
    }
}
