//! The command's files.

use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::Context;

use super::remark;
use crate::ontology::{self, Compiled, Document};

/// Reads a file, or standard input for `-`. One byte past the limit is enough for its reader to
/// refuse it.
pub fn read(path: &Path) -> anyhow::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let limit = ontology::MAX_BYTES as u64 + 1;
    let outcome = match path == Path::new("-") {
        true => std::io::stdin().lock().take(limit).read_to_end(&mut bytes),
        false => {
            std::fs::File::open(path).and_then(|file| file.take(limit).read_to_end(&mut bytes))
        }
    };
    outcome.with_context(|| format!("reading {}", path.display()))?;
    Ok(bytes)
}

pub fn write_all(
    folder: &Path,
    files: impl IntoIterator<Item = (String, String)>,
) -> anyhow::Result<()> {
    std::fs::create_dir_all(folder).with_context(|| format!("creating {}", folder.display()))?;
    files.into_iter().try_for_each(|(name, text)| {
        std::fs::write(folder.join(&name), text)
            .with_context(|| format!("writing {name} in {}", folder.display()))
    })
}

#[derive(clap::Args)]
pub struct Imports {
    /// An ontology that FILE imports. Write IRI=FILE if it declares another IRI than the import's.
    #[arg(long = "import", value_name = "FILE")]
    imports: Vec<String>,
}

impl Imports {
    /// Compiles an ontology with these imports, and prints its diagnostics.
    pub fn compile(&self, file: &Path) -> anyhow::Result<Compiled> {
        let imports = self.imports.iter().map(|text| {
            match text.rsplit_once('=').filter(|(iri, _)| iri.contains(':')) {
                Some((iri, path)) => (Some(iri), PathBuf::from(path)),
                None => (None, PathBuf::from(text)),
            }
        });
        let loaded = std::iter::once((None, file.to_owned()))
            .chain(imports)
            .map(|(iri, path)| Ok((iri, path.display().to_string(), read(&path)?)));
        let loaded: Vec<_> = loaded.collect::<anyhow::Result<_>>()?;
        let documents: Vec<_> =
            loaded.iter().map(|(iri, name, bytes)| Document { name, iri: *iri, bytes }).collect();
        let compiled = ontology::compile(&documents[0], &documents[1..]);
        compiled.diagnostics.iter().for_each(remark);
        Ok(compiled)
    }
}
