/*
 * The runtime gives a driver the kernel's functions. It is compiled against the user's own headers, so it alone knows
 * their layouts; what a function does is the machine's affair, which it reaches through the bridge. It is not
 * instrumented, and so checks each pointer that it is given.
 */
#pragma once
#include <linux/mm.h>
#include <linux/sched.h>
#include <linux/slab.h>
#include <linux/version.h>
#include <mirrorlab.h>

/* Weak, so that a file of the user's can take its place. */
#define KERNEL __attribute__((weak))
/* The same under a name whose parameters have had other types, or that some headers have as a macro. */
#define KERNEL_AS(name, type, parameters) \
	KERNEL type ml_as_##name parameters __asm(#name); \
	type ml_as_##name parameters
/* A kernel variable that never changes here, so that reading it is no scheduling point. */
#define KERNEL_CONSTANT(name, type, value) const type ml_as_##name __asm(#name) = value

/* A function of the bridge, in src/workers/c. Pointers go as u32, and user addresses as doubles. */
#define BRIDGE(name) __attribute__((import_module("env"), import_name("ml_" #name))) js_##name
#define PTR(pointer) ((u32)(unsigned long)(pointer))
#define AT(address) ((void *)(unsigned long)(address))
/* A function that the bridge calls. */
#define ENTRY(name) __attribute__((export_name(#name))) entry_##name

static inline unsigned long ml_from_double(double address)
{
	return address >= 0x1p64 ? ULONG_MAX : (unsigned long)address;
}

/* access.c: a check, and for the first two a scheduling point. */
void ml_read(const void *p, size_t size);
void ml_write(const void *p, size_t size);
void ml_check(const void *p, size_t size, bool write);

void *ml_as_memmove(void *to, const void *from, size_t size) __asm("memmove");
void *ml_as_memset(void *to, int byte, size_t size) __asm("memset");

/* report.c */
void __noreturn ml_misuse(const char *title, const char *rule);
void __noreturn ml_unmodelled(const char *what);

/* heap.c. Objects from ml_alloc_lasting are zeroed, never fail, and need not be freed. */
void *ml_alloc_lasting(size_t size, const char *what);
int ml_gfp(gfp_t gfp);

/* task.c. Each actor's slot has its thread at the foot, and its stack at the top. */
struct ml_thread {
	/* The device that the workload has called the driver for, or NULL. */
	struct mirrorlab_device *device;
	/* The owner of the migration or the exclusive access that it is in. */
	void *owner;
	int preempt_count;
	int spinlocks;
	bool irqs_off;
	/* The machine has been told of that. */
	bool in_irq_section;
	struct task_struct task;
};

/* Where a task's credentials and pids point, so that using them is not taken for a null pointer. */
#define ML_IDENTITY 0xffffc00000000000UL
/* The same for the file of a VMA. */
#define ML_SOME_FILE (ML_IDENTITY + PAGE_SIZE)

/* wait.c */
void ml_might_resched(void);

#define ML_SLOT_SIZE ((ML_HEAP - ML_STACKS) / 128)

/* A WebAssembly global, which each thread has its own of. */
__asm(".globaltype ml_slot_global, i64\nml_slot_global:");
#define ml_slot ({ unsigned long ml_at; __asm("global.get ml_slot_global\nlocal.set %0" : "=r"(ml_at)); ml_at; })

static inline struct ml_thread *ml_thread(void)
{
	return AT(ml_slot);
}

/* A lock of the runtime's own, which the machine cannot see. Call nothing that has a scheduling point under it. */
static inline void ml_raw_lock(int *lock)
{
	while (__atomic_exchange_n(lock, 1, __ATOMIC_ACQUIRE))
		;
}

static inline void ml_raw_unlock(int *lock)
{
	__atomic_store_n(lock, 0, __ATOMIC_RELEASE);
}

#define ML_MM_SIZE (32 * 1024)

/* mm.c: from the machine's reference to the struct that stands for it, and back. */
struct mm_struct *ml_mm(u32 ref);
u32 ml_mm_ref(const struct mm_struct *mm);
struct vm_area_struct *ml_vma(u32 ref);
u32 ml_vma_ref(const struct vm_area_struct *vma);
bool ml_is_mm(const void *p);
bool ml_mm_is_there(const struct mm_struct *mm);
void ml_touch_mm_or_vma(const void *p, bool write);

/* pages.c. The bridge takes a page as its pfn. Below ML_FRAMES that is the machine's frame, and above it device memory. */
#define ML_FRAMES ((ML_SHADOW - ML_PAGES) / sizeof(struct page) / 2)

struct page *ml_page(u32 pfn);
bool ml_is_page(const void *p);
u32 ml_pfn(const struct page *page);
void ml_refresh_page(struct page *page);
bool ml_is_direct_map(const void *p);
void ml_copy_direct(void *to, const void *from, size_t size);

/* devmem.c */
int ml_device_of_owner(void *owner);
int ml_acting_device(void *owner);
bool ml_is_in_memory_of(const struct page *page, int device);

/* locks.c: checks the map, and gives its class's key. */
u32 ml_class_of(const struct lockdep_map *map);

/* rcu.c and work.c */
void ml_free_after_rcu(void *p);
bool ml_queue_system_work(struct work_struct *work);

/* wait.c. The last two check the nodes that they touch. */
double ml_milliseconds(unsigned long timeout);
void ml_link(struct list_head *node, struct list_head *head, bool last);
void ml_unlink(struct list_head *node);

/* notifiers.c */
struct mmu_notifier_range ml_range(u32 mm, double start, double end, int event, bool blockable, bool has_owner);
u32 ml_machine_events(unsigned long events);

/* fence.c and jobs.c */
int ml_signal_fence(struct dma_fence *fence);
bool ml_is_hardware_fence(const struct dma_fence *fence);
int ml_signal_hardware_fence(struct dma_fence *fence);
struct mirrorlab_job *ml_job_of_fence(u32 fence);

/* table.c */
u32 ml_mirror(const struct mirrorlab_context *ctx);
int ml_device_id(const struct device *dev);
