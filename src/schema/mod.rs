//! Turns a model into the files that describe its specializations, with no I/O.

pub mod policy;
pub mod xsd;
