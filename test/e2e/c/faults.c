/* For c-findings.test.js. The comment on a line names the fault that must be found there. */
#include <linux/cred.h>
#include <linux/mm.h>
#include <linux/mutex.h>
#include <linux/refcount.h>
#include <linux/slab.h>
#include <linux/string.h>
#include <linux/uaccess.h>
#include <mirrorlab.h>

struct thing {
	int words[4];
	refcount_t refs;
};

static DEFINE_MUTEX(first);
static DEFINE_MUTEX(second);
static DEFINE_SPINLOCK(spin);
static int counts[4];

static struct thing *new_thing(void)
{
	struct thing *thing = kzalloc(sizeof(*thing), GFP_KERNEL | __GFP_NOFAIL);

	return thing;
}

#define FAULT(name) \
	static int do_##name(int bad, struct thing *thing); \
	static int call_##name(struct mirrorlab_context *ctx, unsigned long start, unsigned long end) \
	{ \
		struct thing *thing = new_thing(); \
		int result = do_##name(PHYS_PFN(start) & 1, thing); \
		kfree(thing); \
		return min(result, 0); \
	} \
	static noinline int do_##name(int bad, struct thing *thing)

FAULT(freed)
{
	struct thing *other = new_thing();

	kfree(other);
	return READ_ONCE((bad ? other : thing)->words[0]); /* freed */
}

FAULT(freed_twice)
{
	struct thing *other = new_thing();

	kfree(other);
	kfree(bad ? other : NULL); /* freed_twice */
	return 0;
}

FAULT(refcount)
{
	refcount_set(&thing->refs, !bad);
	refcount_inc(&thing->refs); /* refcount */
	return 0;
}

FAULT(heap_overrun)
{
	WRITE_ONCE(((char *)thing)[sizeof(*thing) - 1 + bad], 1); /* heap_overrun */
	return 0;
}

FAULT(long_copy)
{
	memset(thing, 1, sizeof(*thing) + bad); /* long_copy */
	return 0;
}

FAULT(stack_overrun)
{
	int words[4];

	WRITE_ONCE(words[3 + bad], 1); /* stack_overrun */
	return 0;
}

FAULT(global_overrun)
{
	WRITE_ONCE(counts[3 + bad], 1); /* global_overrun */
	return 0;
}

FAULT(null)
{
	return READ_ONCE((bad ? NULL : thing)->words[1]); /* null */
}

FAULT(error_pointer)
{
	return READ_ONCE((bad ? (struct thing *)ERR_PTR(-ENOMEM) : thing)->words[0]); /* error_pointer */
}

FAULT(wild)
{
	return READ_ONCE(*(int *)((unsigned long)thing + ((unsigned long)bad << 40))); /* wild */
}

FAULT(bad_call)
{
	static int (*callback)(int bad, struct thing *thing);

	WRITE_ONCE(callback, bad ? NULL : do_null);
	return READ_ONCE(callback)(0, thing); /* bad_call */
}

FAULT(division)
{
	return 7 / (READ_ONCE(thing->words[0]) + !bad); /* division */
}

static noinline int descend(int depth) { char room[512]; memset(room, depth, 512); return depth ? descend(depth - 1) + READ_ONCE(room[depth]) : 0; } /* recursion */

FAULT(recursion)
{
	return descend(bad ? 100 : 10);
}

FAULT(bug)
{
	BUG_ON(bad); /* bug */
	return 0;
}

FAULT(warning)
{
	WARN_ON(bad); /* warning */
	return 0;
}

FAULT(leak)
{
	struct thing *other = new_thing();

	kfree(bad ? NULL : other);
	return 0;
}

FAULT(page_leak)
{
	struct page *page = alloc_page(GFP_KERNEL | __GFP_NOFAIL);

	if (!bad)
		put_page(page);
	return 0;
}

FAULT(lock_order)
{
	mutex_lock(&first);
	mutex_lock(&second);
	mutex_unlock(&first);
	if (bad) {
		mutex_lock(&first); /* lock_order */
		mutex_unlock(&first);
	}
	mutex_unlock(&second);
	return 0;
}

FAULT(not_held)
{
	guard(mutex)(bad ? &second : &first);
	lockdep_assert_held(&first); /* not_held */
	return 0;
}

FAULT(sleep)
{
	spin_lock(&spin);
	kfree(kmalloc(8, bad ? GFP_KERNEL : GFP_ATOMIC)); /* sleep */
	spin_unlock(&spin);
	return 0;
}

FAULT(page_address)
{
	struct page *page = alloc_page(GFP_KERNEL | __GFP_NOFAIL);

	return READ_ONCE(*(int *)page_address(page)); /* page_address */
}

FAULT(heap_page)
{
	return page_count(virt_to_page(kmalloc(8, GFP_KERNEL | __GFP_NOFAIL))); /* heap_page */
}

FAULT(credentials)
{
	return current_uid().val; /* credentials */
}

FAULT(copy_in_atomic)
{
	char byte;

	spin_lock(&spin);
	pagefault_disable();
	return copy_from_user(&byte, (void __user *)PAGE_SIZE, 1); /* copy_in_atomic */
}

/* Leaves a mark in a struct page, and fails if it finds one. */
FAULT(mark_page)
{
	unsigned long mark = page_private(pfn_to_page(600));

	set_page_private(pfn_to_page(600), EEXIST);
	return -mark;
}

FAULT(vma_file)
{
	mmap_read_lock(current->mm);
	return !READ_ONCE(find_vma(current->mm, 0)->vm_file->f_mapping); /* vma_file */
}

unsigned int jiffies_to_msecs(const unsigned long jiffies)
{
	return EPERM;
}

FAULT(own_function)
{
	return -jiffies_to_msecs(READ_ONCE(thing->words[0]));
}

#define ENTRY_OF(name) { #name, call_##name }

const struct mirrorlab_ioctl faults[] = {
	ENTRY_OF(freed), ENTRY_OF(freed_twice), ENTRY_OF(refcount), ENTRY_OF(heap_overrun), ENTRY_OF(long_copy),
	ENTRY_OF(stack_overrun), ENTRY_OF(global_overrun), ENTRY_OF(null), ENTRY_OF(error_pointer), ENTRY_OF(wild),
	ENTRY_OF(bad_call), ENTRY_OF(division), ENTRY_OF(recursion), ENTRY_OF(bug), ENTRY_OF(warning), ENTRY_OF(leak),
	ENTRY_OF(page_leak), ENTRY_OF(lock_order), ENTRY_OF(not_held), ENTRY_OF(sleep), ENTRY_OF(page_address),
	ENTRY_OF(heap_page), ENTRY_OF(credentials), ENTRY_OF(copy_in_atomic), ENTRY_OF(mark_page), ENTRY_OF(own_function), ENTRY_OF(vma_file), {},
};
