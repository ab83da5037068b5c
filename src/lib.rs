//! This package only owns the workspace's examples and integration tests. The product is `odata-runtime`.
