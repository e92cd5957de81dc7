//! Settings of the system's allocator.

/// A scan frees and takes the same few megabytes again and again. By default glibc gives them back to the system each
/// time, and a fifth of the scan then goes on page faults.
///
/// It also gives each thread a heap of its own. Threads take uneven shares of each stage, so every heap would grow to hold a
/// whole stage. A few threads to a heap keep memory level, and seldom wait for each other.
pub fn keep_freed_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: it only sets three limits, before any other thread runs.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 16 << 20);
        const CORES_PER_HEAP: usize = 4;
        let heaps = std::thread::available_parallelism().map_or(1, |cores| cores.get().div_ceil(CORES_PER_HEAP));
        libc::mallopt(libc::M_ARENA_MAX, heaps as i32);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 64 << 20);
    }
}
