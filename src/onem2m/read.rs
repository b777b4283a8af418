//! Reading resources, listings and subtrees, within each CSE's limits.

use std::collections::BTreeSet;

use reqwest::Method;

use super::client::Reply;
use super::{Error, Found, Path, Session, Tree, rsc};

/// Pages of one listing. A CSE that pages for ever would otherwise hold up the audit.
const MAX_PAGES: usize = 100_000;

#[derive(Default)]
pub struct Listing {
    pub paths: BTreeSet<Path>,
    /// False when the CSE cut the list short, so that absence from it proves nothing.
    pub complete: bool,
}

impl Session {
    /// Reading is safe to repeat, so one dropped connection does not fail a whole audit.
    async fn get(&self, path: &str, query: &[(&str, String)]) -> Result<Option<Reply>, Error> {
        let mut tries = 0;
        loop {
            let started = std::time::Instant::now();
            tries += 1;
            match self.send(Method::GET, path, query, None, None).await {
                Err(error) if error.is(rsc::NOT_FOUND) => return Ok(None),
                Err(error)
                    if error.is_transient() && tries < 3 && started.elapsed().as_secs() < 2 => {}
                result => return result.map(Some),
            }
        }
    }

    pub async fn retrieve(&self, path: &str) -> Result<Option<Found>, Error> {
        self.get(path, &[]).await?.map(|reply| self.resource(reply)).transpose()
    }

    /// The addresses below `root` that match the filter and that the originator may discover.
    pub async fn discover(&self, root: &str, filter: &[(&str, String)]) -> Result<Listing, Error> {
        let flavor = self.client.flavor();
        let base = format!("{}/", root.split('/').next().unwrap_or(root));
        let (mut listing, mut offset) = (Listing::default(), None::<usize>);
        for _ in 0..MAX_PAGES {
            let mut query = [&[("fu", "1".to_owned())], filter].concat();
            query.extend(flavor.discovery_cap().map(|cap| ("lim", cap.to_string())));
            query.extend(offset.map(|offset| ("ofst", offset.to_string())));
            let Some(reply) = self.get(root, &query).await? else {
                return Err(Error::Refused { code: rsc::NOT_FOUND, detail: String::new() });
            };
            let page = reply
                .body
                .get("m2m:uril")
                .and_then(|list| list.as_array())
                .ok_or_else(|| self.malformed())?;
            let known = listing.paths.len();
            for address in page.iter().filter_map(|address| address.as_str()) {
                // Some CSEs answer with the CSE-ID in front.
                let marks = [format!("/{base}{base}"), format!("/{base}")];
                let skip = |mark: &String| address.find(mark).map(|i| i + mark.len() - base.len());
                let start =
                    if address.starts_with(&base) { None } else { marks.iter().find_map(skip) };
                listing.paths.insert(address[start.unwrap_or(0)..].into());
            }
            let capped = flavor.discovery_cap().is_some_and(|cap| page.len() >= cap);
            listing.complete = !capped && reply.next_offset.is_none();
            // One short of the count, since CSEs differ on whether offsets start at 0 or 1.
            offset =
                reply.next_offset.or((capped && flavor.pages_past_cap())
                    .then(|| listing.paths.len().saturating_sub(1)));
            if offset.is_none() || listing.paths.len() == known {
                break;
            }
        }
        Ok(listing)
    }

    /// A resource with all below it, or with the subtrees of `count` children from the `first`,
    /// counted from 1. Only for a flavor that `reads_subtrees`. Empty when the resource is gone.
    pub async fn subtree(
        &self,
        root: &Path,
        children: Option<(usize, usize)>,
    ) -> Result<Tree, Error> {
        let mut query = vec![("rcn", "4".to_owned())];
        if let Some((first, count)) = children {
            query.extend([("ofst", first.to_string()), ("lim", count.to_string())]);
        }
        let mut tree = Tree::new();
        if let Some(reply) = self.get(root, &query).await? {
            self.resource(reply)?.flatten(root.clone(), &mut tree);
        }
        Ok(tree)
    }
}
