//! Requests that only read.

mod aggregation;
mod expressions;
mod format;
mod options;
mod paging;
mod paths;
mod robustness;
