#include <linux/bitmap.h>
#include "model.h"

#define MAX_BITS 200

static int next_with(const bool *model, int size, int from, bool value)
{
	while (from < size && model[from] != value)
		from++;
	return min(from, size);
}

static void check_searches(unsigned long *map, const bool *model, int size)
{
	int from = below(size + 2), length = 1 + below(9), area = ALIGN(from, 4), last = size, weight = 0;
	unsigned long found = bitmap_find_next_zero_area(map, size, from, length, 3);

	for (int i = 0; i < size; i++) {
		weight += model[i];
		last = model[i] ? i : last;
	}
	while (area + length <= size && next_with(model, size, area, true) < area + length)
		area += 4;
	EXPECT(area + length <= size ? found == area : found > size);
	EXPECT(bitmap_weight(map, size) == weight && find_last_bit(map, size) == last);
	EXPECT(find_first_bit(map, size) == next_with(model, size, 0, true));
	EXPECT(find_first_zero_bit(map, size) == next_with(model, size, 0, false));
	EXPECT(find_next_bit(map, size, from) == next_with(model, size, from, true));
	EXPECT(find_next_zero_bit(map, size, from) == next_with(model, size, from, false));
}

static void check_pair(unsigned long *a, unsigned long *b, const bool *in_a, const bool *in_b, int size)
{
	unsigned long results[5][BITS_TO_LONGS(MAX_BITS)];
	bool equal = true, meet = false, subset = true;

	bitmap_or(results[0], a, b, size);
	bitmap_xor(results[1], a, b, size);
	bitmap_complement(results[2], a, size);
	for (int i = 0; i < size; i++) {
		equal &= in_a[i] == in_b[i];
		meet |= in_a[i] && in_b[i];
		subset &= in_a[i] <= in_b[i];
	}
	EXPECT(bitmap_and(results[3], a, b, size) == meet && bitmap_andnot(results[4], a, b, size) == !subset);
	EXPECT(bitmap_equal(a, b, size) == equal && bitmap_intersects(a, b, size) == meet);
	EXPECT(bitmap_subset(a, b, size) == subset);
	for (int n = 0; n < 8; n++) {
		int i = below(size);
		bool x = in_a[i], y = in_b[i], expected[] = { x || y, x != y, !x, x && y, x && !y };

		for (int op = 0; op < ARRAY_SIZE(expected); op++)
			EXPECT(test_bit(i, results[op]) == expected[op]);
	}
}

void test_bitmaps(void)
{
	static const int sizes[] = { 1, 63, 64, 65, 128, MAX_BITS };

	for (int i = 0; i < ARRAY_SIZE(sizes); i++) {
		int size = sizes[i];
		unsigned long *maps[] = { bitmap_zalloc(size, SURELY), bitmap_zalloc(size, SURELY) };
		bool models[2][MAX_BITS] = {};

		for (int step = 0; step < 40; step++) {
			int which = below(2), start = below(size), length = below(size - start + 1);
			bool set = below(2);

			if (set)
				bitmap_set(maps[which], start, length);
			else
				bitmap_clear(maps[which], start, length);
			memset(&models[which][start], set, length);
			check_searches(maps[which], models[which], size);
			check_pair(maps[0], maps[1], models[0], models[1], size);
		}
		bitmap_free(maps[0]);
		bitmap_free(maps[1]);
	}
}
