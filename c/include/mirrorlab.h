/*
 * What a driver sees of mirrorlab: the table through which the workload calls it, and the simulated hardware.
 * All else is the kernel's own API. docs/c.md has the rules in full.
 */
#ifndef MIRRORLAB_H
#define MIRRORLAB_H

#include <linux/types.h>

struct device;
struct dma_fence;
struct file;
struct page;

/* One binding of the driver to a device. */
struct mirrorlab_device {
	int id;
	struct device *dev;	/* for the DMA API */
	void *priv;		/* the driver's */
};

/* One address space on one device, from open until close. */
struct mirrorlab_context {
	struct mirrorlab_device *device;
	void *priv;		/* the driver's */
};

/* Loads or stores of the pages from start up to end. */
struct mirrorlab_access {
	unsigned long start;
	unsigned long end;
	bool write;
	bool unlockable;	/* the program asked for the fault that may drop mmap_lock */
};

/* An access that the device makes by itself. It lasts for as long as its fence. */
struct mirrorlab_job {
	struct mirrorlab_access access;
	struct dma_fence *fence;	/* signals at its end, with -EFAULT after a miss */
	void *priv;			/* the driver's */
};

/* What a snapshot says of a page. */
#define MIRRORLAB_PAGE_VALID	0x01
#define MIRRORLAB_PAGE_WRITE	0x02
#define MIRRORLAB_PAGE_HUGE	0x04
#define MIRRORLAB_PAGE_ZERO	0x08
#define MIRRORLAB_PAGE_DEVICE	0x10	/* in this device's memory */
#define MIRRORLAB_PAGE_ERROR	0x20

struct mirrorlab_ioctl {
	const char *name;
	int (*call)(struct mirrorlab_context *ctx, unsigned long start, unsigned long end);
};

/*
 * Define one, called mirrorlab_driver. It needs fault, access or submit; the workload leaves out what else is missing.
 * Calls return 0 or a negative errno. Those that take a context are system calls of a process, but for the faults.
 */
struct mirrorlab_driver {
	const char *name;

	/* With these the driver is also unbound while it is in use. module_init and module_exit work as ever. */
	int (*probe)(struct mirrorlab_device *device);
	void (*remove)(struct mirrorlab_device *device);

	int (*open)(struct mirrorlab_context *ctx);
	void (*close)(struct mirrorlab_context *ctx);

	/* The device found no entry at access->start. Map at least that page. */
	int (*fault)(struct mirrorlab_context *ctx, const struct mirrorlab_access *access);
	/* In place of fault, where software plays the device: load or store the first word of each page. */
	int (*access)(struct mirrorlab_context *ctx, const struct mirrorlab_access *access, u32 *values);
	int (*fault_atomic)(struct mirrorlab_context *ctx, unsigned long addr);

	/* In place of fault, all three, for a device that cannot. bind returns the driver's own buffer, or an ERR_PTR. */
	void *(*bind)(struct mirrorlab_context *ctx, const struct mirrorlab_access *request);
	/* No submit that lists the buffer is in progress, but its jobs may still be running. */
	void (*unbind)(struct mirrorlab_context *ctx, void *buffer);
	/* The buffers cover the job's pages. After 0 the driver must push the job, now or later, or signal its fence. */
	int (*submit)(struct mirrorlab_context *ctx, struct mirrorlab_job *job, void *const *buffers, unsigned int count);

	int (*snapshot)(struct mirrorlab_context *ctx, unsigned long start, unsigned long end, u8 *states);
	int (*migrate)(struct mirrorlab_context *ctx, unsigned long start, unsigned long end);
	/* Returns how many pages moved. */
	int (*migrate_back)(struct mirrorlab_context *ctx, unsigned long start, unsigned long end);
	void (*evict)(struct mirrorlab_device *device);
	int (*exclusive)(struct mirrorlab_context *ctx, unsigned long start, unsigned long end);
	/* Further entry points, up to one with no name. They are called on random ranges, and may give any result. */
	const struct mirrorlab_ioctl *ioctls;

	/* The driver pins what it maps, and follows only the events in heeds, such as BIT(MMU_NOTIFY_UNMAP). */
	bool pinned_entries;
	unsigned long heeds;
	/* Children call the driver through their parent's context too. */
	bool inherited;
	/* If not 0, request_free_mem_region gives no more pages than this, for a driver that visits them all in each run. */
	unsigned long region_pages;
	/* If not 0, printk drops the messages of this level and above. */
	int loglevel;
};

extern const struct mirrorlab_driver mirrorlab_driver;

/* The device's page table. Nothing here sleeps or touches the TLB. Mapping returns 0 or -ENOMEM. */
#define MIRRORLAB_WRITE		0x1
#define MIRRORLAB_ATOMIC	0x2	/* for a page that the device has exclusively */

/* Maps each valid result of hmm_range_fault, with the rights that it reports. */
int mirrorlab_map(struct mirrorlab_context *ctx, unsigned long addr, const unsigned long *hmm_pfns, unsigned long npages);
int mirrorlab_map_pages(struct mirrorlab_context *ctx, unsigned long addr, struct page *first, unsigned long npages,
			unsigned int flags);
int mirrorlab_map_dma(struct mirrorlab_context *ctx, unsigned long addr, dma_addr_t dma, unsigned long npages,
		      unsigned int flags);

/* These return how many entries changed. The first two dirty the pages that the device has written; the third does not. */
unsigned long mirrorlab_unmap(struct mirrorlab_context *ctx, unsigned long start, unsigned long end);
unsigned long mirrorlab_write_protect(struct mirrorlab_context *ctx, unsigned long start, unsigned long end);
unsigned long mirrorlab_forget(struct mirrorlab_context *ctx, unsigned long start, unsigned long end);

/* How many entries the range has. */
unsigned long mirrorlab_count(struct mirrorlab_context *ctx, unsigned long start, unsigned long end);

/* The TLB keeps a translation until this. It polls, and so may be called anywhere. */
void mirrorlab_flush_tlb(struct mirrorlab_context *ctx, unsigned long start, unsigned long end);

/* The same in two steps. Zero a batch before its first use, and see it end before the next. */
struct mirrorlab_tlb_batch {
	unsigned long used;
};

/* Returns 0, or -EIO with the batch empty and some translations left. Of the three, only the wait sleeps. */
int mirrorlab_tlb_submit(struct mirrorlab_context *ctx, struct mirrorlab_tlb_batch *batch, unsigned long start,
			 unsigned long end);
void mirrorlab_tlb_wait(struct mirrorlab_context *ctx, struct mirrorlab_tlb_batch *batch);
bool mirrorlab_tlb_poll(struct mirrorlab_context *ctx, struct mirrorlab_tlb_batch *batch);

/* The device runs jobs in this order. It never sleeps, and every translation must be right from here. */
void mirrorlab_push(struct mirrorlab_context *ctx, struct mirrorlab_job *job);
/* The jobs that have been pushed end soon, with this negative errno. They can run until their fences signal. */
void mirrorlab_cancel(struct mirrorlab_context *ctx, int error);

/* While its queues are stopped, the device may have stale entries. Stops nest. */
void mirrorlab_stop(struct mirrorlab_context *ctx);
void mirrorlab_start(struct mirrorlab_context *ctx);

/* The device copies a page, of its own memory or of the system's. With no source it clears it. */
void mirrorlab_copy_page(struct page *to, struct page *from);
/* The same by the copy engine, which holds no reference to either. Never sleeps or fails. Put the fence. */
struct dma_fence *mirrorlab_copy_page_async(struct mirrorlab_device *device, struct page *to, struct page *from);

/* For access: copies the whole page that stands for addr to the buffer or from it, and has its value checked. */
void mirrorlab_transfer(struct mirrorlab_context *ctx, unsigned long addr, struct page *page, void *buffer, bool write);

/* A result of hmm_range_fault, as a snapshot gives it. */
u8 mirrorlab_page_state(struct mirrorlab_context *ctx, unsigned long hmm_pfn);

/*
 * For wrapping a character device: what a process does with the nth that the driver has added. Kernel memory passes
 * for user memory in the ioctl's argument.
 */
struct file *mirrorlab_file_open(unsigned int nth);
long mirrorlab_file_ioctl(struct file *file, unsigned int command, void *arg);
void mirrorlab_file_close(struct file *file);

#endif
