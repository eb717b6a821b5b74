/* Interval notifiers and the range fault. */
#include "runtime.h"
#include <linux/hmm.h>
#include <linux/mmu_notifier.h>

int BRIDGE(interval_insert)(u32 notifier, u32 mm, double start, double length, bool locked);
void BRIDGE(interval_remove)(u32 notifier);
int BRIDGE(read_begin)(u32 notifier);
void BRIDGE(set_seq)(u32 notifier, int seq);
bool BRIDGE(read_retry)(u32 notifier, int seq, bool is_hint);

/* As in src/workers/c/notifiers.ts. */
enum fault_entry { FAULT_PLAIN, FAULT_UNLOCKABLE, FAULT_UNLOCKED };

struct fault_request {
	double start, end, timeout;
	u32 notifier, pfns, default_flags, flags_mask, order_shift;
	int owner, seq, locked;
};

int BRIDGE(range_fault)(enum fault_entry entry, u32 request);

/* In the order of NOTIFIER_EVENTS. */
static const enum mmu_notifier_event notifier_events[] = {
	MMU_NOTIFY_UNMAP, MMU_NOTIFY_CLEAR, MMU_NOTIFY_PROTECTION_VMA, MMU_NOTIFY_PROTECTION_PAGE,
	MMU_NOTIFY_RELEASE, MMU_NOTIFY_MIGRATE, MMU_NOTIFY_EXCLUSIVE,
};

/* From a mask of the kernel's events to one of the machine's. */
u32 ml_machine_events(unsigned long events)
{
	u32 mask = 0;

	for (int i = 0; i < ARRAY_SIZE(notifier_events); i++)
		mask |= (events >> notifier_events[i] & 1) << i;
	return mask;
}

/* An invalidation with an owner is the calling thread's own migration or exclusive access. */
struct mmu_notifier_range ml_range(u32 mm, double start, double end, int event, bool blockable, bool has_owner)
{
	return (struct mmu_notifier_range){
		.mm = ml_mm(mm),
		.start = ml_from_double(start),
		.end = ml_from_double(end),
		.flags = blockable ? MMU_NOTIFIER_RANGE_BLOCKABLE : 0,
		.event = notifier_events[event],
		.owner = has_owner ? ml_thread()->owner : NULL,
	};
}

bool ENTRY(invalidate)(u32 at, int seq, u32 mm, double start, double end, int event, bool blockable, bool has_owner)
{
	struct mmu_notifier_range range = ml_range(mm, start, end, event, blockable, has_owner);
	struct mmu_interval_notifier *notifier = AT(at);

	ml_check(notifier, sizeof(*notifier), false);
	ml_check(notifier->ops, sizeof(*notifier->ops), false);
	return notifier->ops->invalidate(notifier, &range, (u32)seq);
}

static u32 checked_notifier(struct mmu_interval_notifier *notifier)
{
	ml_check(notifier, sizeof(*notifier), false);
	return PTR(notifier);
}

/* The machine's sequences are odd and have 32 bits, so a driver's mark for "none" must not become one. */
static int narrow_seq(unsigned long seq)
{
	return seq > U32_MAX ? 0 : seq;
}

static int insert_notifier(struct mmu_interval_notifier *notifier, struct mm_struct *mm, unsigned long start,
			   unsigned long length, const struct mmu_interval_notifier_ops *ops, bool locked)
{
	const unsigned long top = 1UL << 47;
	bool overflows = !length || start + (length - 1) < start;
	int err;

	ml_check(notifier, sizeof(*notifier), true);
	notifier->ops = ops;
	notifier->mm = mm;
	notifier->interval_tree.start = start;
	notifier->interval_tree.last = start + length - 1;
	if (start >= top && !overflows)
		ml_unmodelled("a notifier above the user's address space");
	err = js_interval_insert(PTR(notifier), ml_mm_ref(mm), start, overflows ? 0 : min(length, top - start), locked);
	if (err)
		notifier->mm = NULL;
	return err;
}

KERNEL int mmu_interval_notifier_insert(struct mmu_interval_notifier *notifier, struct mm_struct *mm, unsigned long start,
					unsigned long length, const struct mmu_interval_notifier_ops *ops)
{
	return insert_notifier(notifier, mm, start, length, ops, false);
}

KERNEL int mmu_interval_notifier_insert_locked(struct mmu_interval_notifier *notifier, struct mm_struct *mm,
					       unsigned long start, unsigned long length,
					       const struct mmu_interval_notifier_ops *ops)
{
	return insert_notifier(notifier, mm, start, length, ops, true);
}

/* As in Linux, the field is left as it is. */
KERNEL void mmu_interval_notifier_remove(struct mmu_interval_notifier *notifier)
{
	js_interval_remove(checked_notifier(notifier));
}

KERNEL unsigned long mmu_interval_read_begin(struct mmu_interval_notifier *notifier)
{
	return (u32)js_read_begin(checked_notifier(notifier));
}

void ml_interval_set_seq(struct mmu_interval_notifier *notifier, unsigned long seq)
{
	js_set_seq(checked_notifier(notifier), narrow_seq(seq));
}

bool ml_interval_retry(struct mmu_interval_notifier *notifier, unsigned long seq, bool is_hint)
{
	return js_read_retry(checked_notifier(notifier), narrow_seq(seq), is_hint);
}

static int range_fault(enum fault_entry entry, struct hmm_range *range, int *locked, unsigned long timeout)
{
	struct fault_request request;
	int err;

	ml_check(range, sizeof(*range), false);
	if (range->end <= range->start)
		return -EINVAL;
	if (range->end > 1UL << 47)
		return -EFAULT;
	ml_check(range->hmm_pfns, (range->end - range->start) / PAGE_SIZE * sizeof(*range->hmm_pfns), true);
	request = (struct fault_request){
		.start = range->start,
		.end = range->end,
		.timeout = timeout * 1000.0 / HZ,
		.notifier = checked_notifier(range->notifier),
		.pfns = PTR(range->hmm_pfns),
		.default_flags = range->default_flags >> 32,
		.flags_mask = range->pfn_flags_mask >> 32,
		.order_shift = HMM_PFN_ORDER_SHIFT - 32,
		.owner = ml_device_of_owner(range->dev_private_owner),
		.seq = narrow_seq(range->notifier_seq),
	};
	err = js_range_fault(entry, PTR(&request));
	if (entry == FAULT_UNLOCKED)
		range->notifier_seq = (u32)request.seq;
	if (locked)
		*locked = request.locked;
	return err;
}

KERNEL int hmm_range_fault(struct hmm_range *range)
{
	return range_fault(FAULT_PLAIN, range, NULL, 0);
}

KERNEL int hmm_range_fault_unlockable(struct hmm_range *range, int *locked)
{
	ml_check(locked, sizeof(*locked), true);
	return range_fault(FAULT_UNLOCKABLE, range, locked, 0);
}

KERNEL int hmm_range_fault_unlocked_timeout(struct hmm_range *range, unsigned long timeout)
{
	return range_fault(FAULT_UNLOCKED, range, NULL, timeout);
}
