/* WebAssembly has no 128-bit product, so clang calls this for one, as in check_mul_overflow() and array_size(). */
#include "runtime.h"

KERNEL unsigned __int128 __multi3(unsigned __int128 a, unsigned __int128 b)
{
	u64 a0 = (u32)a, a1 = (u64)a >> 32, b0 = (u32)b, b1 = (u64)b >> 32;
	u64 lower = a1 * b0 + (a0 * b0 >> 32), upper = a0 * b1 + (u32)lower;
	u64 high = a1 * b1 + (lower >> 32) + (upper >> 32) + (u64)(a >> 64) * (u64)b + (u64)a * (u64)(b >> 64);

	return (unsigned __int128)high << 64 | (u64)a * (u64)b;
}
