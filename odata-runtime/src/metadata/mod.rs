//! Builds two features on the metadata document: the metadata service, and the search for breaking
//! changes between two versions of a model.

pub(crate) mod evolution;
pub(crate) mod service;
