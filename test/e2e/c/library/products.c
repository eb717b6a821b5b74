#include "model.h"

static unsigned __int128 some_number(void)
{
	unsigned __int128 number = 0;

	for (int pieces = below(5); pieces; pieces--)
		number = number << 32 | (below(3) ? below(BIT(32)) : U32_MAX);
	return number;
}

void test_products(void)
{
	for (int step = 0; step < 100; step++) {
		unsigned __int128 a = some_number(), b = some_number(), sum = 0, product = a * b;

		for (; b; a <<= 1, b >>= 1)
			sum += b & 1 ? a : 0;
		EXPECT(product == sum);
	}
}
