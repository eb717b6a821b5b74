/* Bitmaps longer than a word, or of a length that the compiler does not know. The headers do the rest inline. */
#include "runtime.h"
#include <linux/bitmap.h>
#include <linux/slab.h>

/* How the words of two maps make one. The first two ignore the second map. */
enum bits_op { BITS_SAME, BITS_NOT, BITS_AND, BITS_ANDNOT, BITS_OR, BITS_XOR };

/* Word `i` of the result. A call's scheduling point is at the first word that it reads. */
static unsigned long bits_word(enum bits_op op, const unsigned long *a, const unsigned long *b, unsigned long i,
			       bool first)
{
	if (first)
		ml_read(&a[i], sizeof(*a));
	else
		ml_check(&a[i], sizeof(*a), false);
	if (op == BITS_SAME || op == BITS_NOT)
		return op == BITS_NOT ? ~a[i] : a[i];
	ml_check(&b[i], sizeof(*b), false);
	if (op == BITS_AND || op == BITS_ANDNOT)
		return a[i] & (op == BITS_AND ? b[i] : ~b[i]);
	return op == BITS_OR ? a[i] | b[i] : a[i] ^ b[i];
}

/* The bits of word `i` that lie from `start` up to `end`. The word must hold some. */
static unsigned long bits_within(unsigned long i, unsigned long start, unsigned long end)
{
	return (i == BIT_WORD(start) ? BITMAP_FIRST_WORD_MASK(start) : ~0UL) &
	       (i == BIT_WORD(end - 1) ? BITMAP_LAST_WORD_MASK(end) : ~0UL);
}

#define bits_for_each_word(i, start, end) \
	for (unsigned long i = BIT_WORD(start); (start) < (end) && i <= BIT_WORD((end) - 1); i++)

static unsigned long bits_find(enum bits_op op, const unsigned long *a, const unsigned long *b, unsigned long size,
			       unsigned long start)
{
	bits_for_each_word(i, start, size) {
		unsigned long word = bits_word(op, a, b, i, i == BIT_WORD(start)) & bits_within(i, start, size);

		if (word)
			return i * BITS_PER_LONG + __builtin_ctzl(word);
	}
	return size;
}

KERNEL unsigned long _find_first_bit(const unsigned long *map, unsigned long size)
{
	return bits_find(BITS_SAME, map, NULL, size, 0);
}

KERNEL unsigned long _find_first_zero_bit(const unsigned long *map, unsigned long size)
{
	return bits_find(BITS_NOT, map, NULL, size, 0);
}

KERNEL unsigned long _find_first_and_bit(const unsigned long *a, const unsigned long *b, unsigned long size)
{
	return bits_find(BITS_AND, a, b, size, 0);
}

KERNEL unsigned long _find_next_bit(const unsigned long *map, unsigned long size, unsigned long start)
{
	return bits_find(BITS_SAME, map, NULL, size, start);
}

KERNEL unsigned long _find_next_zero_bit(const unsigned long *map, unsigned long size, unsigned long start)
{
	return bits_find(BITS_NOT, map, NULL, size, start);
}

KERNEL unsigned long _find_next_and_bit(const unsigned long *a, const unsigned long *b, unsigned long size,
					unsigned long start)
{
	return bits_find(BITS_AND, a, b, size, start);
}

KERNEL unsigned long _find_next_andnot_bit(const unsigned long *a, const unsigned long *b, unsigned long size,
					   unsigned long start)
{
	return bits_find(BITS_ANDNOT, a, b, size, start);
}

KERNEL unsigned long _find_next_or_bit(const unsigned long *a, const unsigned long *b, unsigned long size,
				       unsigned long start)
{
	return bits_find(BITS_OR, a, b, size, start);
}

KERNEL unsigned long _find_last_bit(const unsigned long *map, unsigned long size)
{
	for (unsigned long i = BITS_TO_LONGS(size); i--;) {
		unsigned long word = bits_word(BITS_SAME, map, NULL, i, i == BIT_WORD(size - 1)) & bits_within(i, 0, size);

		if (word)
			return (i + 1) * BITS_PER_LONG - 1 - __builtin_clzl(word);
	}
	return size;
}

/* As in Linux, a result past `size` means that there is no room. */
KERNEL unsigned long bitmap_find_next_zero_area_off(unsigned long *map, unsigned long size, unsigned long start,
						    unsigned int count, unsigned long align_mask,
						    unsigned long align_offset)
{
	for (;;) {
		unsigned long clear = bits_find(BITS_NOT, map, NULL, size, start);
		unsigned long first = clear + (-(clear + align_offset) & align_mask), end = first + count;

		if (end > size)
			return end;
		start = bits_find(BITS_SAME, map, NULL, end, first);
		if (start == end)
			return first;
	}
}

KERNEL bool __bitmap_equal(const unsigned long *a, const unsigned long *b, unsigned int size)
{
	return bits_find(BITS_XOR, a, b, size, 0) == size;
}

KERNEL bool __bitmap_intersects(const unsigned long *a, const unsigned long *b, unsigned int size)
{
	return bits_find(BITS_AND, a, b, size, 0) < size;
}

KERNEL bool __bitmap_subset(const unsigned long *a, const unsigned long *b, unsigned int size)
{
	return bits_find(BITS_ANDNOT, a, b, size, 0) == size;
}

KERNEL unsigned int __bitmap_weight(const unsigned long *map, unsigned int size)
{
	unsigned int weight = 0;

	bits_for_each_word(i, 0, size)
		weight += __builtin_popcountl(bits_word(BITS_SAME, map, NULL, i, !i) & bits_within(i, 0, size));
	return weight;
}

/* The first word's scheduling point falls between its load and its store, where an unlocked change gets lost. */
static void bits_store(unsigned long *to, unsigned long word, bool first)
{
	if (first)
		ml_write(to, sizeof(*to));
	else
		ml_check(to, sizeof(*to), true);
	*to = word;
}

/* Says whether the result has a bit set. Linux clears the last word's spare bits only for the two ANDs. */
static bool bits_combine(enum bits_op op, unsigned long *dst, const unsigned long *a, const unsigned long *b,
			 unsigned int size)
{
	unsigned long any = 0;

	bits_for_each_word(i, 0, size) {
		unsigned long word = bits_word(op, a, b, i, false);

		if (op == BITS_AND || op == BITS_ANDNOT)
			word &= bits_within(i, 0, size);
		bits_store(&dst[i], word, !i);
		any |= word;
	}
	return any;
}

KERNEL bool __bitmap_and(unsigned long *dst, const unsigned long *a, const unsigned long *b, unsigned int size)
{
	return bits_combine(BITS_AND, dst, a, b, size);
}

KERNEL bool __bitmap_andnot(unsigned long *dst, const unsigned long *a, const unsigned long *b, unsigned int size)
{
	return bits_combine(BITS_ANDNOT, dst, a, b, size);
}

KERNEL void __bitmap_or(unsigned long *dst, const unsigned long *a, const unsigned long *b, unsigned int size)
{
	bits_combine(BITS_OR, dst, a, b, size);
}

KERNEL void __bitmap_xor(unsigned long *dst, const unsigned long *a, const unsigned long *b, unsigned int size)
{
	bits_combine(BITS_XOR, dst, a, b, size);
}

KERNEL void __bitmap_complement(unsigned long *dst, const unsigned long *src, unsigned int size)
{
	bits_combine(BITS_NOT, dst, src, NULL, size);
}

static void bits_assign(unsigned long *map, unsigned long start, long count, bool set)
{
	unsigned long end = start + (count > 0 ? count : 0);

	bits_for_each_word(i, start, end) {
		unsigned long word = bits_word(BITS_SAME, map, NULL, i, false), mask = bits_within(i, start, end);

		bits_store(&map[i], set ? word | mask : word & ~mask, i == BIT_WORD(start));
	}
}

KERNEL void __bitmap_set(unsigned long *map, unsigned int start, int count)
{
	bits_assign(map, start, count, true);
}

KERNEL void __bitmap_clear(unsigned long *map, unsigned int start, int count)
{
	bits_assign(map, start, count, false);
}

KERNEL unsigned long *bitmap_alloc(unsigned int size, gfp_t gfp)
{
	return ml_alloc(BITS_TO_LONGS((size_t)size) * sizeof(long), gfp, "bitmap");
}

KERNEL unsigned long *bitmap_zalloc(unsigned int size, gfp_t gfp)
{
	return bitmap_alloc(size, gfp | __GFP_ZERO);
}

KERNEL void bitmap_free(const unsigned long *map)
{
	kfree(map);
}
