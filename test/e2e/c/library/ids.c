#include <linux/idr.h>
#include "model.h"

#define IDS 150
#define BASE 3

static int first_free(const bool *taken, int min, int max)
{
	for (int id = min; id <= max; id++)
		if (!taken[id])
			return id;
	return -ENOSPC;
}

/* An allocating xarray, an idr and an ida are given the same requests. */
void test_ids(void)
{
	bool taken[IDS] = {};
	struct xarray xa;
	struct idr idr;
	struct ida ida;
	void *entry;
	int id;

	xa_init_flags(&xa, XA_FLAGS_ALLOC);
	idr_init_base(&idr, BASE);
	ida_init(&ida);
	for (int step = 0; step < 700; step++) {
		int min = BASE + below(below(2) ? 1 : IDS - BASE), max = min + below(IDS - min);
		u32 got;

		if (!below(4) && taken[max]) {
			EXPECT(xa_erase(&xa, max) == &taken[max]);
			EXPECT(idr_remove(&idr, max) == &taken[max]);
			EXPECT(idr_replace(&idr, taken, max) == ERR_PTR(-ENOENT));
			ida_free(&ida, max);
			taken[max] = false;
			continue;
		}
		id = first_free(taken, min, max);
		entry = id < 0 ? NULL : &taken[id];
		EXPECT(xa_alloc(&xa, &got, entry, XA_LIMIT(min, max), SURELY) == (id < 0 ? -EBUSY : 0));
		EXPECT(idr_alloc(&idr, NULL, min == BASE ? 0 : min, max + 1, SURELY) == id);
		EXPECT(ida_alloc_range(&ida, min, max, SURELY) == id);
		if (id < 0)
			continue;
		EXPECT(got == id && !idr_replace(&idr, entry, id) && idr_find(&idr, id) == entry);
		taken[id] = true;
	}
	idr_for_each_entry(&idr, entry, id) {
		EXPECT(entry == &taken[id] && taken[id]);
		taken[id] = false;
		ida_free(&ida, id);
	}
	EXPECT(!memchr_inv(taken, 0, IDS) && ida_is_empty(&ida));
	xa_destroy(&xa);
	idr_destroy(&idr);
	EXPECT(idr_is_empty(&idr));

	for (int i = 0; i < 7; i++) {
		EXPECT(idr_alloc_cyclic(&idr, taken, 5, 8, SURELY) == 5 + i % 3);
		idr_remove(&idr, 5 + i % 3);
	}
}
