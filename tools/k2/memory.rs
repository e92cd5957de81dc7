//! How much memory this process has taken. The benchmarks share this file.

/// The most that has been resident, mapped pages included.
pub fn peak_memory_bytes() -> u64 {
    // Linux's `getrusage` would count the peak of the process that started this one.
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
    if let Some(kibibytes) = line.and_then(|line| line.trim_end_matches("kB").trim().parse::<u64>().ok()) {
        return kibibytes << 10;
    }
    // SAFETY: `rusage` is plain numbers, for which zeros are valid, and the call only fills it in.
    let peak = unsafe {
        let mut usage = std::mem::zeroed::<libc::rusage>();
        libc::getrusage(libc::RUSAGE_SELF, &mut usage);
        usage.ru_maxrss as u64
    };
    if cfg!(target_vendor = "apple") { peak } else { peak << 10 }
}
