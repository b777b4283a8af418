//! Looks over a whole tree in few requests, to find the units that need a closer look.

use std::collections::BTreeSet;

use jiff::Timestamp;

use super::observe;
use crate::layout::{DevicesAs, Layout, Resource};
use crate::onem2m::{Error, Listing, Path, Session, Tree, timestamp};

/// Units in one request. Small enough that ACME, which serves a page in quadratic time and
/// little else meanwhile, is not held up for long.
const PAGE: usize = 25;

/// An audit under way.
pub struct Audit {
    /// The top resources that the CSE listed.
    pub roots: Listing,
    /// Those of our units that nothing has vouched for yet.
    pub unchecked: BTreeSet<Path>,
    children: usize,
    next_child: usize,
}

/// The addresses of a whole tree, for a CSE that cannot return subtrees.
pub struct Outline {
    all: Listing,
    modified: Listing,
}

impl Audit {
    pub async fn begin(session: &Session, layout: &Layout, first: bool) -> Result<Self, Error> {
        let identity = &layout.options.identity;
        // The first audit also finds nodes that an earlier setting left.
        let outside = first || layout.options.nodes || identity.devices_as == DevicesAs::Ae;
        let (roots, children) = observe::roots(session, identity, outside).await?;
        Ok(Self { roots, unchecked: BTreeSet::new(), children, next_child: 1 })
    }

    /// The next few units whole; `None` after the last, or where the CSE cannot give them.
    pub async fn next_page(
        &mut self,
        session: &Session,
        ae: &Path,
    ) -> Result<Option<Vec<(Path, Tree)>>, Error> {
        if !session.client.flavor().reads_subtrees() || self.next_child > self.children {
            return Ok(None);
        }
        let page = session.subtree(ae, Some((self.next_child, PAGE))).await?;
        self.next_child += PAGE;
        let mut units = std::collections::BTreeMap::<Path, Tree>::new();
        for (path, found) in page.into_iter().filter(|(path, _)| path != ae) {
            let name = path[ae.len() + 1..].split('/').next().unwrap_or_default();
            units.entry(ae.join(name)).or_default().insert(path, found);
        }
        Ok(Some(units.into_iter().collect()))
    }
}

impl Outline {
    pub async fn read(session: &Session, layout: &Layout, since: Timestamp) -> Result<Self, Error> {
        let identity = &layout.options.identity;
        let root =
            if identity.devices_as == DevicesAs::Ae { &identity.cse_base } else { &*layout.ae };
        let all = session.discover(root, &[]).await?;
        let modified = match all.complete {
            true => session.discover(root, &[("ms", timestamp(since))]).await?,
            false => Listing::default(),
        };
        Ok(Self { all, modified })
    }

    /// Whether a unit is all there, with no command or edit since the last audit.
    pub fn vouches_for(&self, desired: &[Resource]) -> bool {
        let Some(root) = desired.first().map(|top| &top.path) else { return true };
        let below = self.all.paths.range(root.join("")..).take_while(|path| path.is_within(root));
        // Someone else's child may be an operation instance that was missed or has expired.
        let is_instance_parent = |parent: &str| {
            desired.iter().any(|resource| *resource.path == *parent && resource.key == "m2m:gis")
        };
        let mut extra = below.filter(|path| {
            is_instance_parent(path.parent())
                && !desired.iter().any(|resource| resource.path == **path)
        });
        let is_quiet = |resource: &Resource| {
            resource.volatile || !self.modified.paths.contains(&resource.path)
        };
        self.all.complete
            && self.modified.complete
            && desired
                .iter()
                .all(|resource| self.all.paths.contains(&resource.path) && is_quiet(resource))
            && extra.next().is_none()
    }
}
