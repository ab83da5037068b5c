//! Sets that are kept elsewhere than in memory.

mod kit;
mod tables;
