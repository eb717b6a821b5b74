#include <linux/bsearch.h>
#include <linux/list_sort.h>
#include <linux/llist.h>
#include <linux/scatterlist.h>
#include <linux/sort.h>
#include "model.h"

#define ITEMS 40
#define KEYS 16
#define PAGES 400

struct item {
	int key;
	struct list_head link;
	struct llist_node node;
};

static int compare_keys(const void *a, const void *b)
{
	return *(const int *)a - *(const int *)b;
}

static int compare_items(void *priv, const struct list_head *a, const struct list_head *b)
{
	return list_entry(a, struct item, link)->key > list_entry(b, struct item, link)->key;
}

static void test_sorting(int count)
{
	struct item items[ITEMS];
	int keys[ITEMS], at = 0;
	LIST_HEAD(list);
	struct list_head *link = &list;

	for (int i = 0; i < count; i++) {
		keys[i] = items[i].key = below(KEYS);
		list_add_tail(&items[i].link, &list);
	}
	sort(keys, count, sizeof(*keys), compare_keys, NULL);
	list_sort(NULL, &list, compare_items);
	for (int key = 0; key < KEYS; key++) {
		int *found = bsearch(&key, keys, count, sizeof(*keys), compare_keys), before = at;

		for (int i = 0; i < count; i++) {
			if (items[i].key != key)
				continue;
			EXPECT(keys[at++] == key && link->next == &items[i].link && link->next->prev == link);
			link = link->next;
		}
		EXPECT(at > before ? found && *found == key : !found);
	}
	EXPECT(link->next == &list && list.prev == link);
}

static void test_llist(void)
{
	struct item items[4];
	struct llist_node *node;
	LLIST_HEAD(list);

	for (int i = 0; i < 4; i++)
		EXPECT(llist_add(&items[i].node, &list) == !i);
	EXPECT(llist_del_first(&list) == &items[3].node);
	node = llist_reverse_order(llist_del_all(&list));
	for (int i = 0; i < 3; i++, node = node->next)
		EXPECT(node == &items[i].node);
	EXPECT(!node && !llist_del_first(&list));
}

/* The pages are only numbers here: nothing looks inside them. */
static void test_scatter_table(int count, int longest)
{
	struct page **pages = kmalloc_array(count, sizeof(*pages), SURELY);
	unsigned long pfn = 0, size = count * PAGE_SIZE - 300, total = 0;
	int entries = 0, run = 0, skip = below(count), i;
	struct sg_page_iter iter;
	struct sg_table table;
	struct scatterlist *sg;

	for (i = 0; i < count; i++) {
		bool joins = i && below(3);

		pfn += joins ? 1 : 2;
		pages[i] = pfn_to_page(pfn);
		run = joins && run < longest ? run + 1 : 1;
		entries += run == 1;
	}
	EXPECT(!sg_alloc_table_from_pages_segment(&table, pages, count, 100, size, longest * PAGE_SIZE, SURELY));
	EXPECT(table.nents == entries && table.orig_nents == entries && sg_nents(table.sgl) == entries);
	for_each_sgtable_sg(&table, sg, i) {
		EXPECT(sg->offset == (i ? 0 : 100));
		total += sg->length;
	}
	EXPECT(total == size);
	for_each_sgtable_page(&table, &iter, skip)
		EXPECT(sg_page_iter_page(&iter) == pages[skip++]);
	EXPECT(skip == count);
	sg_free_table(&table);
	kfree(pages);
}

void test_sequences(void)
{
	for (int count = 0; count <= ITEMS; count++)
		test_sorting(count);
	test_llist();
	for (int count = SG_MAX_SINGLE_ALLOC - 1; count <= SG_MAX_SINGLE_ALLOC + 1; count++)
		test_scatter_table(count, 1);
	test_scatter_table(1, 1);
	test_scatter_table(PAGES, 1);
	test_scatter_table(PAGES, 4);
}
