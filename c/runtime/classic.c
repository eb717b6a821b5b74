/* Classic notifiers. */
#include "runtime.h"
#include <linux/mmu_notifier.h>

/* As in src/workers/c/classic.ts. */
#define MAX_NOTIFIER_OPS 16

int BRIDGE(classic_register)(u32 notifier, u32 mm, int table, bool locked);
u32 BRIDGE(classic_find)(u32 mm, int table);
void BRIDGE(classic_unregister)(u32 notifier);
void BRIDGE(classic_put)(u32 notifier);
void BRIDGE(classic_synchronize)(void);

static const struct mmu_notifier_ops *known_ops[MAX_NOTIFIER_OPS];

/* The machine's table that stands for these ops. The odd ones have an end callback. */
static int table_for(const struct mmu_notifier_ops *ops)
{
	ml_check(ops, sizeof(*ops), false);
#if LINUX_VERSION_CODE >= KERNEL_VERSION(6, 6, 0)
	if (ops->arch_invalidate_secondary_tlbs)
#else
	if (ops->invalidate_range)
#endif
		ml_unmodelled("a notifier for a TLB that shares the CPU's page table");
	if (ops->clear_flush_young || ops->clear_young || ops->test_young)
		ml_unmodelled("a notifier with callbacks for ageing");
	for (int i = 0; i < MAX_NOTIFIER_OPS; i++)
		if ((__sync_val_compare_and_swap(&known_ops[i], NULL, ops) ?: ops) == ops)
			return 2 * i + !!ops->invalidate_range_end;
	ml_unmodelled("having more than " __stringify(MAX_NOTIFIER_OPS) " mmu_notifier_ops");
}

static struct mmu_notifier *checked_classic(struct mmu_notifier *notifier)
{
	ml_check(notifier, sizeof(*notifier), false);
	ml_check(notifier->ops, sizeof(*notifier->ops), false);
	return notifier;
}

int ENTRY(classic_range)(u32 at, bool is_end, u32 mm, double start, double end, int event, bool blockable, bool has_owner)
{
	struct mmu_notifier_range range = ml_range(mm, start, end, event, blockable, has_owner);
	struct mmu_notifier *notifier = checked_classic(AT(at));

	if (is_end)
		notifier->ops->invalidate_range_end(notifier, &range);
	else if (notifier->ops->invalidate_range_start)
		return notifier->ops->invalidate_range_start(notifier, &range);
	return 0;
}

void ENTRY(classic_release)(u32 at, u32 mm)
{
	struct mmu_notifier *notifier = checked_classic(AT(at));

	if (notifier->ops->release)
		notifier->ops->release(notifier, ml_mm(mm));
}

void ENTRY(classic_free)(u32 at)
{
	checked_classic(AT(at))->ops->free_notifier(AT(at));
}

static int register_classic(struct mmu_notifier *notifier, struct mm_struct *mm, bool locked)
{
	struct mm_struct *before = checked_classic(notifier)->mm;
	int err;

	/* A callback may come before the machine returns. */
	notifier->mm = mm;
	err = js_classic_register(PTR(notifier), ml_mm_ref(mm), table_for(notifier->ops), locked);
	if (err)
		notifier->mm = before;
	return err;
}

KERNEL int mmu_notifier_register(struct mmu_notifier *notifier, struct mm_struct *mm)
{
	return register_classic(notifier, mm, false);
}

KERNEL int __mmu_notifier_register(struct mmu_notifier *notifier, struct mm_struct *mm)
{
	return register_classic(notifier, mm, true);
}

KERNEL void mmu_notifier_unregister(struct mmu_notifier *notifier, struct mm_struct *mm)
{
	if (checked_classic(notifier)->mm != mm)
		ml_misuse("a notifier was unregistered from the wrong mm", "It needs the mm that it was registered on.");
	js_classic_unregister(PTR(notifier));
}

KERNEL struct mmu_notifier *mmu_notifier_get_locked(const struct mmu_notifier_ops *ops, struct mm_struct *mm)
{
	struct mmu_notifier *notifier = AT(js_classic_find(ml_mm_ref(mm), table_for(ops)));
	int err;

	if (notifier)
		return notifier;
	notifier = ops->alloc_notifier(mm);
	if (IS_ERR(notifier))
		return notifier;
	ml_check(notifier, sizeof(*notifier), true);
	notifier->ops = ops;
	err = register_classic(notifier, mm, true);
	if (err)
		ops->free_notifier(notifier);
	return err ? ERR_PTR(err) : notifier;
}

KERNEL void mmu_notifier_put(struct mmu_notifier *notifier)
{
	js_classic_put(PTR(checked_classic(notifier)));
}

KERNEL void mmu_notifier_synchronize(void)
{
	js_classic_synchronize();
}
