/* Ioctls for the starter, which test the library or misuse it. -DCHURN_ONLY leaves the one fit for stress. */
#include <linux/interval_tree.h>
#include <linux/module.h>
#include <linux/xarray.h>
#include <mirrorlab.h>
#include "model.h"

#define IOCTL(name) static int name(struct mirrorlab_context *ctx, unsigned long start, unsigned long end)

#define FIRST_PAGE BIT(33)

/* It always has an entry at FIRST_PAGE. */
static DEFINE_XARRAY(pages);

static int __init library_init(void)
{
	return xa_insert(&pages, FIRST_PAGE, xa_mk_value(FIRST_PAGE), SURELY);
}
module_init(library_init);

/* It does not destroy the xarray, so a node that outlives its entries is a leak. */
static void __exit library_exit(void)
{
	xa_erase(&pages, FIRST_PAGE);
}
module_exit(library_exit);

IOCTL(models)
{
	test_trees();
	test_xarray();
	test_ids();
	test_text();
	test_bitmaps();
	test_sequences();
	test_products();
	return 0;
}

/* Grows and prunes the xarray around its lasting entry, which readers must never miss. Its stores may fail. */
IOCTL(churn)
{
	int result = 0;

	for (int height = 3; height < 40; height += 9) {
		unsigned long own = FIRST_PAGE + BIT(height) + PHYS_PFN(start) % 4, index;
		int err = xa_insert(&pages, own, xa_mk_value(own), height % 2 ? GFP_KERNEL : GFP_NOWAIT), lasting = 0;
		void *entry;

		EXPECT(!err || err == -EBUSY || err == -ENOMEM);
		EXPECT(xa_load(&pages, FIRST_PAGE) == xa_mk_value(FIRST_PAGE));
		xa_for_each(&pages, index, entry) {
			EXPECT(entry == xa_mk_value(index));
			lasting += index == FIRST_PAGE;
		}
		EXPECT(lasting == 1);
		if (!err)
			EXPECT(xa_erase(&pages, own) == xa_mk_value(own));
		result = result ?: err;
	}
	return result;
}

#ifndef CHURN_ONLY
static struct rb_root_cached tree;

static struct interval_tree_node *add_node(unsigned long at)
{
	struct interval_tree_node *node = kzalloc(sizeof(*node), SURELY);

	node->start = node->last = at;
	interval_tree_insert(node, &tree);
	return node;
}

IOCTL(freed_node)
{
	add_node(1);
	kfree(add_node(2));
	return !!rb_last(&tree.rb_root);
}

IOCTL(unlocked_tree)
{
	struct interval_tree_node *node = add_node(start);

	interval_tree_remove(node, &tree);
	kfree(node);
	return 0;
}

IOCTL(entry_left)
{
	return xa_err(xa_store(&pages, 5, xa_mk_value(5), SURELY));
}

IOCTL(unlocked_store)
{
	return xa_err(__xa_store(&pages, FIRST_PAGE, xa_mk_value(5), GFP_NOWAIT));
}

IOCTL(short_buffer)
{
	return sprintf(kmalloc(4, SURELY), "%d", 1234);
}
#endif

const struct mirrorlab_ioctl library_ioctls[] = {
	{ "churn", churn },
#ifndef CHURN_ONLY
	{ "models", models },
	{ "freed-node", freed_node },
	{ "unlocked-tree", unlocked_tree },
	{ "entry-left", entry_left },
	{ "unlocked-store", unlocked_store },
	{ "short-buffer", short_buffer },
#endif
	{},
};
