/* What all the loops share. `real` is float or double, and is set by the compiler's command. */

#include <stddef.h>
#include <stdint.h>
#include <tgmath.h>

typedef ptrdiff_t integer;

/* Where the loader can choose, each function is also built for AVX2. So one install serves every
   node of a cluster. Clang's versions of a function lose its name, so this is for GCC alone. */
#if defined(__x86_64__) && defined(__GLIBC__) && __GNUC__ >= 6 && !defined(__clang__)
#define EXPORTED __attribute__((target_clones("avx2", "default")))
#else
#define EXPORTED
#endif

#define INLINE static inline __attribute__((always_inline))
/* A loop over i whose rounds are independent. */
#define EACH(i, count) _Pragma("omp simd") for (integer i = 0; i < (count); i++)

INLINE real lesser(real a, real b) { return a < b ? a : b; }
INLINE real greater(real a, real b) { return a > b ? a : b; }
INLINE real clip(real value, real low, real high) { return lesser(greater(value, low), high); }
