//! Requests that only read.

mod aggregation;
mod conformance;
mod expressions;
mod format;
mod mistakes;
mod options;
mod paging;
mod paths;
mod robustness;
mod scans;
