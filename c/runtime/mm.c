/*
 * The structs that stand for the machine's mms and VMAs. Each access to one checks that the machine's is alive, and
 * first brings its fields up to date. A slot's last word is the machine's reference.
 */
#include "runtime.h"
#include <linux/fs.h>
#include <linux/sched/mm.h>
#include <linux/uaccess.h>

#define VMA_SIZE 512
#define VMAS (ML_OBJECTS + (ML_PAGES - ML_OBJECTS) / 2)
#define REF_OF(p, size) (*(u32 *)(((unsigned long)(p) | ((size) - 1)) - 3))

static_assert(sizeof(struct mm_struct) <= ML_MM_SIZE / 4 && sizeof(struct task_struct) < ML_MM_SIZE * 3 / 4);
static_assert(sizeof(struct vm_area_struct) < VMA_SIZE);

struct vma_facts {
	double start, end, offset;
	u32 flags, mm, is_anonymous;
};

u32 BRIDGE(stand_in)(u32 ref, u32 first, u32 end, u32 size);
bool BRIDGE(is_alive)(u32 ref);
int BRIDGE(mm_users)(u32 mm);
void BRIDGE(describe_vma)(u32 vma, u32 facts);
u32 BRIDGE(find_vma)(u32 mm, double start, double end);
void BRIDGE(mmput)(u32 mm, bool async);
void BRIDGE(might_fault)(void);
double BRIDGE(copy_user)(double address, u32 buffer, u32 size, bool write);
u32 BRIDGE(handle_fault)(u32 vma, double address, u32 flags);

bool ml_is_mm(const void *p)
{
	return (unsigned long)p - ML_OBJECTS < VMAS - ML_OBJECTS && (unsigned long)p % ML_MM_SIZE < ML_MM_SIZE / 4;
}

struct mm_struct *ml_mm(u32 ref)
{
	struct mm_struct *mm = ref ? AT(js_stand_in(ref, ML_OBJECTS, VMAS, ML_MM_SIZE)) : NULL;

	if (mm) {
		mm->task_size = TASK_SIZE_MAX;
		((struct task_struct *)((void *)mm + ML_MM_SIZE / 4))->mm = mm;
	}
	return mm;
}

u32 ml_mm_ref(const struct mm_struct *mm)
{
	if (!ml_is_mm(mm) || (unsigned long)mm % ML_MM_SIZE || !REF_OF(mm, ML_MM_SIZE)) {
		ml_check(mm, 1, false);
		ml_misuse("something that is no mm was used as one", "An mm comes from current, a notifier or a VMA.");
	}
	return REF_OF(mm, ML_MM_SIZE);
}

bool ml_mm_is_there(const struct mm_struct *mm)
{
	return js_is_alive(ml_mm_ref(mm));
}

struct vm_area_struct *ml_vma(u32 ref)
{
	return ref ? AT(js_stand_in(ref, VMAS, ML_PAGES, VMA_SIZE)) : NULL;
}

u32 ml_vma_ref(const struct vm_area_struct *vma)
{
	if ((unsigned long)vma - VMAS >= ML_PAGES - VMAS || (unsigned long)vma % VMA_SIZE || !REF_OF(vma, VMA_SIZE)) {
		ml_check(vma, 1, false);
		ml_misuse("something that is no VMA was used as one", "A VMA comes from a lookup or a fault.");
	}
	return REF_OF(vma, VMA_SIZE);
}

static void refresh_vma(struct vm_area_struct *vma)
{
	static const struct vm_operations_struct some_ops;
	struct vma_facts facts;

	js_describe_vma(ml_vma_ref(vma), PTR(&facts));
	vma->vm_start = facts.start;
	vma->vm_end = facts.end;
	vma->vm_pgoff = facts.offset / PAGE_SIZE;
	vma->vm_mm = ml_mm(facts.mm);
	vma->vm_ops = facts.is_anonymous ? NULL : &some_ops;
	vma->vm_file = facts.is_anonymous ? NULL : AT(ML_SOME_FILE);
	*(unsigned long *)&vma->vm_flags = facts.flags | VM_MAYREAD | VM_MAYWRITE | (facts.flags & VM_SHARED ? VM_MAYSHARE : 0);
}

void ml_touch_mm_or_vma(const void *p, bool write)
{
	struct mm_struct *mm = AT((unsigned long)p & -ML_MM_SIZE);

	if ((unsigned long)p >= VMAS) {
		if (write)
			ml_unmodelled("a store to a VMA");
		refresh_vma(AT((unsigned long)p & -VMA_SIZE));
	} else if (p == &mm->mm_users && !write) {
		mm->mm_users.counter = js_mm_users(ml_mm_ref(mm));
	} else if (p == &mm->mm_users || p == &mm->mm_count || p == &mm->pgd) {
		ml_unmodelled("this use of an mm's counters or page tables");
	} else if (ml_is_mm(p) && !ml_mm_is_there(mm)) {
		js_mm_users(ml_mm_ref(mm));
	}
}

KERNEL struct vm_area_struct *find_vma_intersection(struct mm_struct *mm, unsigned long start, unsigned long end)
{
	return ml_vma(js_find_vma(ml_mm_ref(mm), start, end));
}

KERNEL struct vm_area_struct *find_vma(struct mm_struct *mm, unsigned long address)
{
	return find_vma_intersection(mm, address, ULONG_MAX);
}

/* vma_lookup comes down to this. */
KERNEL void *mtree_load(struct maple_tree *tree, unsigned long address)
{
	if ((unsigned long)tree - ML_DATA < ML_OBJECTS - ML_DATA)
		ml_unmodelled("a maple tree of the driver's own");
	return find_vma_intersection(container_of(tree, struct mm_struct, mm_mt), address, address + 1);
}

KERNEL void mmput(struct mm_struct *mm)
{
	js_mmput(ml_mm_ref(mm), false);
}

KERNEL void mmput_async(struct mm_struct *mm)
{
	js_mmput(ml_mm_ref(mm), true);
}

/* The machine frees an mm within the atomic that drops its last reference, so mmdrop never gets here. */
KERNEL void __mmdrop(struct mm_struct *mm)
{
	ml_misuse("__mmdrop was called", "Only mmdrop may call it.");
}

/* The machine's flags and results have the kernel's values. */
KERNEL vm_fault_t handle_mm_fault(struct vm_area_struct *vma, unsigned long address, unsigned int flags,
				  struct pt_regs *regs)
{
	return js_handle_fault(ml_vma_ref(vma), address, flags & (FAULT_FLAG_WRITE | FAULT_FLAG_ALLOW_RETRY | FAULT_FLAG_KILLABLE));
}

KERNEL void __might_fault(const char *file, int line)
{
	if (!ml_thread()->task.pagefault_disabled)
		js_might_fault();
}

/* The driver's own memory passes for user memory that is always there, so that an adapter can call its ioctls. */
static unsigned long copy_user(const void __user *user, void *buffer, unsigned long size, bool write)
{
	if (ml_thread()->task.pagefault_disabled)
		ml_unmodelled("a user copy with page faults disabled");
	if ((unsigned long)user - ML_DATA >= ML_OBJECTS - ML_DATA) {
		ml_check(buffer, size, !write);
		return js_copy_user((unsigned long)user, PTR(buffer), size, write);
	}
	js_might_fault();
	if (write)
		ml_as_memmove((void *)user, buffer, size);
	else
		ml_as_memmove(buffer, user, size);
	return 0;
}

KERNEL unsigned long raw_copy_to_user(void __user *to, const void *from, unsigned long size)
{
	return copy_user(to, (void *)from, size, true);
}

KERNEL unsigned long raw_copy_from_user(void *to, const void __user *from, unsigned long size)
{
	return copy_user(from, to, size, false);
}

KERNEL void *memdup_user(const void __user *from, size_t size)
{
	void *copy = ml_alloc(size, GFP_USER, "copy of user memory");

	if (!copy)
		return ERR_PTR(-ENOMEM);
	if (!raw_copy_from_user(copy, from, size))
		return copy;
	kfree(copy);
	return ERR_PTR(-EFAULT);
}

KERNEL unsigned long _copy_to_user(void __user *to, const void *from, unsigned long size)
{
	return raw_copy_to_user(to, from, size);
}

KERNEL unsigned long _copy_from_user(void *to, const void __user *from, unsigned long size)
{
	unsigned long left = raw_copy_from_user(to, from, size);

	ml_as_memset(to + size - left, 0, left);
	return left;
}
