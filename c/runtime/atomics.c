/* The atomics that may be on a field which the machine owns: see overlay/asm/atomic.h. */
#include "runtime.h"
#include <linux/refcount.h>

enum mm_call { MM_GET, MM_GET_NOT_ZERO, MM_GRAB, MM_DROP };

int BRIDGE(count_mm)(u32 mm, enum mm_call call);
bool BRIDGE(get_page)(u32 pfn, int count, bool unless_free);
void BRIDGE(put_page)(u32 pfn, int count);
bool BRIDGE(trylock_page)(u32 pfn);
void BRIDGE(dirty_page)(u32 pfn);

#define OWNER(p, type, size) ((type *)((unsigned long)(p) & -(size)))

/* The machine has done whatever follows the last put, so the caller must never see a count reach zero. */
static int count_in_machine(int *counter, int amount, bool unless_zero)
{
	struct mm_struct *mm = OWNER(counter, struct mm_struct, ML_MM_SIZE);
	struct page *page = OWNER(counter, struct page, sizeof(struct page));

	if (ml_is_page(counter) && counter == &page->_refcount.counter) {
		if (amount > 0)
			return js_get_page(ml_pfn(page), amount, unless_zero);
		js_put_page(ml_pfn(page), -amount);
		return 1 - amount;
	}
	if (counter == &mm->mm_users.counter && amount == 1)
		return js_count_mm(ml_mm_ref(mm), unless_zero ? MM_GET_NOT_ZERO : MM_GET);
	if (counter == &mm->mm_count.counter && abs(amount) == 1 && !unless_zero)
		return js_count_mm(ml_mm_ref(mm), amount > 0 ? MM_GRAB : MM_DROP) + 1;
	ml_unmodelled("this change to a counter of an mm or a page");
}

int ml_fetch_add(int *counter, int amount)
{
	if (ml_is_page(counter) || ml_is_mm(counter))
		return count_in_machine(counter, amount, false);
	ml_write(counter, sizeof(*counter));
	return __atomic_fetch_add(counter, amount, __ATOMIC_SEQ_CST);
}

int ml_fetch_add_unless(int *counter, int amount, int unless)
{
	int found;

	if (ml_is_page(counter) || ml_is_mm(counter))
		return count_in_machine(counter, amount, true);
	ml_write(counter, sizeof(*counter));
	found = __atomic_load_n(counter, __ATOMIC_SEQ_CST);
	while (found != unless &&
	       !__atomic_compare_exchange_n(counter, &found, found + amount, false, __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST))
		;
	return found;
}

s64 ml_fetch_or(s64 *word, s64 bits)
{
	bool is_flags = ml_is_page(word) && (unsigned long)word % sizeof(struct page) == 0;

	if (is_flags && bits == BIT(PG_locked))
		return js_trylock_page(ml_pfn((struct page *)word)) ? 0 : bits;
	ml_write(word, sizeof(*word));
	if (is_flags && bits == BIT(PG_dirty))
		js_dirty_page(ml_pfn((struct page *)word));
	return __atomic_fetch_or(word, bits, __ATOMIC_SEQ_CST);
}

void __noreturn BRIDGE(bad_refcount)(bool was_raised);

KERNEL void refcount_warn_saturate(refcount_t *count, enum refcount_saturation_type type)
{
	js_bad_refcount(type != REFCOUNT_SUB_UAF && type != REFCOUNT_DEC_LEAK);
}

KERNEL bool refcount_dec_if_one(refcount_t *count)
{
	ml_write(count, sizeof(*count));
	return __sync_bool_compare_and_swap(&count->refs.counter, 1, 0);
}

KERNEL bool refcount_dec_not_one(refcount_t *count)
{
	int found = ml_fetch_add_unless(&count->refs.counter, -1, 1);

	if (found < 1)
		js_bad_refcount(false);
	return found != 1;
}

KERNEL bool refcount_dec_and_mutex_lock(refcount_t *count, struct mutex *lock)
{
	if (refcount_dec_not_one(count))
		return false;
	mutex_lock(lock);
	if (refcount_dec_and_test(count))
		return true;
	mutex_unlock(lock);
	return false;
}

KERNEL bool refcount_dec_and_lock(refcount_t *count, spinlock_t *lock)
{
	if (refcount_dec_not_one(count))
		return false;
	spin_lock(lock);
	if (refcount_dec_and_test(count))
		return true;
	spin_unlock(lock);
	return false;
}
