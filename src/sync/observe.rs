//! Reads what a CSE holds of a proxy's tree.

use std::collections::BTreeSet;

use crate::layout::{DESCRIPTOR, Identity, Policy, Resource, SUBSCRIPTION};
use crate::onem2m::{Error, Found, Listing, Path, Session, Tree, rsc};

/// Retrieves as the IPE, or else as the creator: a resource whose access policy was deleted is
/// open to its creator alone.
pub async fn retrieve(
    session: &Session,
    identity: &Identity,
    path: &Path,
) -> Result<Option<Found>, Error> {
    match session.retrieve(path).await {
        Err(error) if error.is(rsc::NO_PRIVILEGE) => {
            session.acting_as(&identity.creator_of(path)).retrieve(path).await
        }
        result => result,
    }
}

/// One subtree. `desired` says what to ask for when a listing is cut short, and which containers
/// hold values, of which only the latest is read.
pub async fn observe(
    session: &Session,
    identity: &Identity,
    root: &Path,
    desired: &[Resource],
) -> Result<Tree, Error> {
    if session.client.flavor().reads_subtrees() {
        match session.subtree(root, None).await {
            Err(error) if error.is(rsc::NO_PRIVILEGE) => {}
            result => return result,
        }
    }
    let Some(top) = retrieve(session, identity, root).await? else { return Ok(Tree::new()) };
    let mut tree = Tree::from([(root.clone(), top)]);
    let Listing { mut paths, complete } = match session.discover(root, &[]).await {
        Err(error) if error.is(rsc::NO_PRIVILEGE) => Listing::default(),
        listing => listing?,
    };
    if !complete {
        paths.extend(desired.iter().skip(1).map(|resource| resource.path.clone()));
    }
    let containers: BTreeSet<&str> = desired
        .iter()
        .filter(|resource| resource.holds_values)
        .map(|resource| &*resource.path)
        .collect();
    let mut filled = BTreeSet::new();
    for path in paths {
        let is_value = containers.contains(path.parent())
            && ![SUBSCRIPTION, DESCRIPTOR].contains(&path.name())
            && !desired.iter().any(|resource| resource.path == path);
        if is_value {
            filled.insert(Path::from(path.parent()));
            continue;
        }
        match session.retrieve(&path).await {
            Err(error) if error.is(rsc::NO_PRIVILEGE) => {}
            found => tree.extend(found?.map(|found| (path, found))),
        }
    }
    for container in filled {
        if let Some(latest) = session.retrieve(&container.join("la")).await? {
            tree.insert(container.join(latest.text("rn").unwrap_or("la")), latest);
        }
    }
    Ok(tree)
}

/// Our device AEs and nodes, which lie beside the IPE's AE.
pub async fn outside(session: &Session, identity: &Identity) -> Result<Listing, Error> {
    let filter = [("lvl", "1".into()), ("lbl", identity.owner_label())];
    let mut listing = match session.discover(&identity.cse_base, &filter).await {
        // A CSE that hides its base from applications has let us create nothing there but AEs.
        Err(error) if !error.is_transient() => Listing::default(),
        listing => listing?,
    };
    listing.paths.retain(|path| {
        path.parent() == identity.cse_base && *path != identity.ae() && *path != identity.inbox()
    });
    Ok(listing)
}

/// The top resource of everything that may be a unit, and how many children the AE has.
pub async fn roots(
    session: &Session,
    identity: &Identity,
    look_outside: bool,
) -> Result<(Listing, usize), Error> {
    let ae = identity.ae();
    let mut listing = session.discover(&ae, &[("lvl", "1".into())]).await?;
    listing.paths.retain(|path| path.parent() == &*ae);
    let children = listing.paths.len();
    for policy in Policy::ALL {
        listing.paths.remove(&policy.path(&ae));
    }
    if look_outside {
        let beside = outside(session, identity).await?;
        listing.complete &= beside.complete;
        listing.paths.extend(beside.paths);
    }
    Ok((listing, children))
}
