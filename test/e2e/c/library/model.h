/* What the tests of the runtime's library share. Each compares a container with a plain array. */
#pragma once
#include <linux/kernel.h>
#include <linux/slab.h>

#define EXPECT(condition) WARN_ON(!(condition))

/* The tests' own allocations are not what is under test. */
#define SURELY (GFP_KERNEL | __GFP_NOFAIL)

static u64 model_seed = 0x2545f4914f6cdd1d;

static inline unsigned long below(unsigned long limit)
{
	model_seed = model_seed * 6364136223846793005 + 1442695040888963407;
	return (model_seed >> 24) % limit;
}

void test_trees(void), test_xarray(void), test_ids(void), test_text(void), test_bitmaps(void);
void test_sequences(void), test_products(void);
