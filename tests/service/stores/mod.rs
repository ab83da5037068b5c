//! Sets that are kept elsewhere than in memory.

mod bank;
mod collections;
mod failures;
mod kit;
mod lists;
mod mixing;
pub mod tables;
