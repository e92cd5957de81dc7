//! Sines, logarithms and the like that have the same bits on every system.

/// Makes the whole program take `sin`, `exp`, `pow` and the like from the crate `libm`, and not from the system.
///
/// Systems differ in the last bit of those, and so would reprojected features, buffers, areas and expressions. With
/// this, stores and answers are the same on Linux for x86-64 and ARM, and on Windows built with MinGW. On other targets it
/// does nothing. `k2`, `k2dump` and the Python package use it.
///
/// Write it once, in a program and not in a library. It defines the C functions that `f64::sin` and the others call,
/// because that is the only way to reach the crates that reproject. So it changes your own calls of them too.
///
/// ```
/// k2store::use_portable_maths!();
///
/// fn main() {
///     assert_eq!(std::hint::black_box(1f64).sin(), 0.8414709848078965);
/// }
/// ```
#[macro_export]
macro_rules! use_portable_maths {
    () => {
        #[cfg(all(target_env = "gnu", any(target_os = "linux", windows)))]
        mod k2store_portable_maths {
            $crate::use_portable_maths!(@one f64: sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh);
            $crate::use_portable_maths!(@one f64: exp exp2 expm1 log log2 log10 log1p cbrt);
            $crate::use_portable_maths!(@one f32: sinf cosf tanf asinf acosf atanf tanhf expf exp2f logf log2f log10f cbrtf);
            $crate::use_portable_maths!(@two f64: pow atan2 hypot);
            $crate::use_portable_maths!(@two f32: powf atan2f hypotf);
            $crate::use_portable_maths!(@merged f64: sincos sin cos exp10 pow);
            $crate::use_portable_maths!(@merged f32: sincosf sinf cosf exp10f powf);
        }
    };
    (@one $float:ty: $($name:ident)*) => {$(
        $crate::use_portable_maths!(@define $name(x: $float) -> $float { $crate::raw::libm::$name(x) });
    )*};
    (@two $float:ty: $($name:ident)*) => {$(
        $crate::use_portable_maths!(@define $name(x: $float, y: $float) -> $float { $crate::raw::libm::$name(x, y) });
    )*};
    // For some targets only, the compiler calls these in place of a sine with its cosine, and of a power of ten.
    (@merged $float:ty: $both:ident $sin:ident $cos:ident $exp10:ident $pow:ident) => {
        $crate::use_portable_maths!(@define $exp10(x: $float) -> $float { $crate::raw::libm::$pow(10.0, x) });
        $crate::use_portable_maths!(@define $both(
            x: $float,
            sine: &mut ::core::mem::MaybeUninit<$float>,
            cosine: &mut ::core::mem::MaybeUninit<$float>
        ) -> () {
            sine.write($crate::raw::libm::$sin(x));
            cosine.write($crate::raw::libm::$cos(x));
        });
    };
    (@define $name:ident($($argument:ident: $type:ty),*) -> $output:ty $body:block) => {
        // SAFETY: it has the type and the meaning of the C function whose name it takes.
        #[unsafe(no_mangle)]
        extern "C" fn $name($($argument: $type),*) -> $output $body
        // In a shared library, the system's function would otherwise be found first.
        #[cfg(target_os = "linux")]
        ::core::arch::global_asm!(concat!(".hidden ", stringify!($name)));
    };
}
