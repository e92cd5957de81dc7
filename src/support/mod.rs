//! Use of the machine: its instruction set, its cores and its files.

pub(crate) mod atomic_file;
pub(crate) mod cpu;
pub(crate) mod pipeline;
pub(crate) mod spool;
pub(crate) mod transient;
