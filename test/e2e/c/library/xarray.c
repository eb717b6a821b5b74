#include <linux/xarray.h>
#include "model.h"

/* In order: neighbours in a leaf, and pairs that part at many heights. */
static const unsigned long indexes[] = {
	0, 1, 63, 64, 4095, 4096, BIT(33) - 1, BIT(33), BIT(33) + 5, BIT(33) + 64, BIT(33) + BIT(18), BIT(60), BIT(63),
	ULONG_MAX - 64, ULONG_MAX,
};
#define PLACES ARRAY_SIZE(indexes)

struct place {
	void *entry;
	bool marks[XA_MAX_MARKS];
};

static void *shown(void *entry)
{
	return xa_is_zero(entry) ? NULL : entry;
}

/* A value, or a pointer with any of its four low-bit patterns. */
static void *some_entry(void)
{
	static long targets[8];

	return below(2) ? xa_mk_value(below(1000)) : (char *)&targets[below(8)] + below(4);
}

static void change(struct xarray *xa, unsigned long index, struct place *place)
{
	void *old = place->entry, *entry = some_entry(), *guess = below(2) ? old : some_entry();
	xa_mark_t mark = below(XA_MAX_MARKS);

	switch (below(12)) {
	case 0:
		entry = NULL;
		fallthrough;
	case 1:
		EXPECT(xa_store(xa, index, entry, SURELY) == shown(old));
		place->entry = entry;
		break;
	case 2:
		EXPECT(xa_insert(xa, index, entry, SURELY) == (old ? -EBUSY : 0));
		place->entry = old ?: entry;
		break;
	case 3:
		EXPECT(xa_cmpxchg(xa, index, guess, entry, SURELY) == shown(old));
		place->entry = guess == old ? entry : old;
		break;
	case 4:
		EXPECT(!xa_reserve(xa, index, SURELY));
		place->entry = old ?: XA_ZERO_ENTRY;
		break;
	case 5:
		xa_release(xa, index);
		place->entry = shown(old);
		break;
	case 6 ... 8:
		place->marks[mark] = below(3);
		(place->marks[mark] ? xa_set_mark : xa_clear_mark)(xa, index, mark);
		break;
	default:
		EXPECT(xa_erase(xa, index) == shown(old));
		place->entry = NULL;
	}
	if (!place->entry)
		*place = (struct place){};
	EXPECT(xa_load(xa, index) == shown(place->entry));
	EXPECT(xa_get_mark(xa, index, mark) == place->marks[mark]);
}

static void check_walk(struct xarray *xa, struct place *model)
{
	unsigned long start = below(2) ? 0 : indexes[below(PLACES)] + below(3) - 1, index = start;
	unsigned long last = below(2) ? ULONG_MAX : indexes[below(PLACES)] + below(3) - 1;
	xa_mark_t mark = below(XA_MAX_MARKS), filter = below(2) ? mark : XA_PRESENT;
	void *entry = xa_find(xa, &index, last, filter);
	bool empty = true, marked = false;

	for (int i = 0; i < PLACES; i++) {
		empty &= !model[i].entry;
		marked |= model[i].marks[mark];
		if (indexes[i] < start || indexes[i] > last || !shown(model[i].entry))
			continue;
		if (filter == XA_PRESENT || model[i].marks[mark]) {
			EXPECT(entry == model[i].entry && index == indexes[i]);
			entry = xa_find_after(xa, &index, last, filter);
		}
	}
	EXPECT(!entry);
	EXPECT(xa_empty(xa) == empty);
	EXPECT(xa_marked(xa, mark) == marked);
}

static void test_entries(int places, bool destroy)
{
	struct place model[PLACES] = {};
	struct xarray xa;

	xa_init(&xa);
	for (int step = 0; step < 100 * places; step++) {
		int i = below(places);

		change(&xa, indexes[i], &model[i]);
		check_walk(&xa, model);
	}
	if (destroy)
		xa_destroy(&xa);
	for (int i = 0; i < places && !destroy; i++)
		xa_erase(&xa, indexes[i]);
	EXPECT(xa_empty(&xa));
}

static void test_wrapping(void)
{
	struct xarray xa;
	u32 id, next = U32_MAX;

	xa_init_flags(&xa, XA_FLAGS_ALLOC1);
	EXPECT(xa_alloc_cyclic(&xa, &id, NULL, xa_limit_32b, &next, SURELY) == 0 && id == U32_MAX);
	EXPECT(xa_alloc_cyclic(&xa, &id, NULL, xa_limit_32b, &next, SURELY) == 1 && id == 1);
	EXPECT(xa_alloc_cyclic(&xa, &id, NULL, xa_limit_32b, &next, SURELY) == 0 && id == 2);
	xa_store(&xa, 1, NULL, SURELY);
	EXPECT(xa_alloc(&xa, &id, NULL, XA_LIMIT(0, 2), SURELY) == -EBUSY);
	xa_erase(&xa, 1);
	EXPECT(xa_alloc_cyclic(&xa, &id, NULL, XA_LIMIT(0, 2), &next, SURELY) == 1 && id == 1);
	xa_destroy(&xa);
}

/* Plays a reader that has got as far as the top node when that is pruned. */
static void test_grace_period(void)
{
	struct xarray xa;
	char *node;

	xa_init(&xa);
	xa_store(&xa, BIT(33), xa_mk_value(1), SURELY);
	rcu_read_lock();
	node = (char *)xa_to_node(xa.xa_head);
	xa_erase(&xa, BIT(33));
	READ_ONCE(*node);
	rcu_read_unlock();
}

void test_xarray(void)
{
	test_entries(2, false);
	test_entries(5, true);
	test_entries(PLACES, false);
	test_entries(PLACES, true);
	test_wrapping();
	test_grace_period();
}
