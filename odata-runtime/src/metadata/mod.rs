//! What is made from a metadata document: the metadata service, and the comparison of two versions of a model.

pub(crate) mod evolution;
pub(crate) mod service;
