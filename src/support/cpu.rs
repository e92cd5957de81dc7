//! Picks the instruction set at run time.

/// `K2_SIMD=off` forces the portable forms.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
fn is_simd_wanted() -> bool {
    std::env::var_os("K2_SIMD").is_none_or(|setting| setting != "off")
}

/// Whether the AVX2 paths run.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
pub(crate) fn has_avx2() -> bool {
    static HAS_AVX2: std::sync::LazyLock<bool> = std::sync::LazyLock::new(|| {
        is_simd_wanted()
            && is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("lzcnt")
            && is_x86_feature_detected!("popcnt")
    });
    *HAS_AVX2
}

/// Whether the NEON kernels run. They take the lowest byte of a lane to come first.
#[cfg(target_arch = "aarch64")]
#[inline(always)]
pub(crate) fn has_neon() -> bool {
    static IS_WANTED: std::sync::LazyLock<bool> = std::sync::LazyLock::new(is_simd_wanted);
    cfg!(all(target_feature = "neon", target_endian = "little")) && *IS_WANTED
}

/// Gives a closure back. Only as an argument can one take an attribute.
#[inline(always)]
pub(crate) fn once<R>(body: impl FnOnce() -> R) -> impl FnOnce() -> R {
    body
}

/// Compiles a block twice, once with AVX2, `popcnt` and hardware rounding, and runs the form that this
/// processor has. What the block calls gains only if it is inlined, which is what `inline(always)` is for
/// throughout the engine. Both forms give the same bits. On ARM there is one form, since all code may use NEON.
macro_rules! tuned {
    ($body:block) => {{
        let body = $crate::support::cpu::once(
            #[inline(always)]
            || $body,
        );
        #[allow(unused_labels)]
        'chosen: {
            #[cfg(target_arch = "x86_64")]
            if $crate::support::cpu::has_avx2() {
                // Declared here, so that a profile names it after the function that holds the block.
                #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
                fn with_avx2<R>(body: impl FnOnce() -> R) -> R {
                    body()
                }
                // SAFETY: the features were just detected.
                break 'chosen unsafe { with_avx2(body) };
            }
            body()
        }
    }};
}
pub(crate) use tuned;

/// Calls the AVX2 or the NEON form of a kernel if the processor has it, and else the portable one. For the kernels that
/// the compiler does not vectorise well by itself. One that it does vectorise for ARM has no NEON form.
macro_rules! best_form {
    ($avx2:expr, $portable:expr) => {{
        #[allow(unused_labels)]
        'chosen: {
            #[cfg(target_arch = "x86_64")]
            if $crate::support::cpu::has_avx2() {
                // SAFETY: AVX2 was just detected, and the kernels are otherwise safe.
                break 'chosen unsafe { $avx2 };
            }
            $portable
        }
    }};
    ($avx2:expr, $neon:expr, $portable:expr) => {{
        #[allow(unused_labels, unused_unsafe)]
        'neon: {
            #[cfg(target_arch = "aarch64")]
            if $crate::support::cpu::has_neon() {
                // SAFETY: the target has NEON, and the kernels are otherwise safe.
                break 'neon unsafe { $neon };
            }
            $crate::support::cpu::best_form!($avx2, $portable)
        }
    }};
}
pub(crate) use best_form;

/// The positions of the set bits, lowest first.
#[inline(always)]
pub(crate) fn ones(bits: impl Into<u64>) -> impl Iterator<Item = usize> {
    let mut bits: u64 = bits.into();
    std::iter::from_fn(move || {
        let position = (bits != 0).then(|| bits.trailing_zeros() as usize);
        bits &= bits.wrapping_sub(1);
        position
    })
}

/// A hint that `byte` will be read soon.
#[inline(always)]
pub(crate) fn prefetch(byte: &u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: SSE is part of x86-64, and a prefetch has no effect that a program can see.
    unsafe {
        std::arch::x86_64::_mm_prefetch(std::ptr::from_ref(byte).cast(), std::arch::x86_64::_MM_HINT_T0);
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch has no effect that a program can see.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) byte, options(readonly, nostack, preserves_flags));
    }
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    let _ = byte;
}

/// A hint that all of `bytes` will be read soon.
#[inline(always)]
pub(crate) fn prefetch_all(bytes: &[u8]) {
    const CACHE_LINE_BYTES: usize = 64;
    for line in 0..bytes.len().div_ceil(CACHE_LINE_BYTES) {
        prefetch(&bytes[CACHE_LINE_BYTES * line]);
    }
}
