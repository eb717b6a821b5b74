/* The hardware that ends its work by itself: jobs, the copy engine, and invalidations of the TLB. */
#include "runtime.h"
#include <linux/dma-fence.h>

/* Stands for a fence of the machine, and has a reference to it. The machine has one to this until it signals. */
struct hardware_fence {
	struct dma_fence base;
	spinlock_t lock;
	/* The bridge writes these three. */
	struct { u32 fence, context, seqno; } machine;
	struct mirrorlab_job job;
};

/* As in src/workers/c/jobs.ts. */
enum tlb_step { TLB_SUBMIT, TLB_WAIT, TLB_POLL };

int BRIDGE(signal_hardware_fence)(u32 fence, int error);
void BRIDGE(put_hardware_fence)(u32 fence);
void BRIDGE(push_job)(u32 mirror, u32 machine);
void BRIDGE(cancel_jobs)(u32 mirror, int error);
void BRIDGE(copy_async)(int device, u32 to, u32 from, u32 at, u32 machine);
int BRIDGE(tlb_batch)(enum tlb_step step, u32 mirror, u32 batch, double start, double end);
u32 BRIDGE(count_entries)(u32 mirror, double start, double end);
void BRIDGE(forget_object)(u32 at);

static const char *hardware_fence_name(struct dma_fence *fence)
{
	return "mirrorlab";
}

static void release_hardware_fence(struct dma_fence *fence)
{
	js_put_hardware_fence(container_of(fence, struct hardware_fence, base)->machine.fence);
	dma_fence_free(fence);
}

static const struct dma_fence_ops hardware_fence_ops = {
	.get_driver_name = hardware_fence_name,
	.get_timeline_name = hardware_fence_name,
	.release = release_hardware_fence,
};

/* With a reference for the caller, and the machine's. */
static struct hardware_fence *new_hardware_fence(const char *what, struct lock_class_key *key, const char *lock_name)
{
	struct hardware_fence *fence = ml_alloc_lasting(sizeof(*fence), what);

	__raw_spin_lock_init(&fence->lock.rlock, lock_name, key, 0);
	dma_fence_init(&fence->base, &hardware_fence_ops, &fence->lock, dma_fence_context_alloc(1), 0);
	refcount_set(&fence->base.refcount.refcount, 2);
	return fence;
}

static void place_on_timeline(struct hardware_fence *fence)
{
	fence->base.context = fence->machine.context;
	fence->base.seqno = fence->machine.seqno;
}

bool ml_is_hardware_fence(const struct dma_fence *fence)
{
	ml_check(fence, sizeof(*fence), false);
	return fence->ops == &hardware_fence_ops;
}

/* The machine calls back, so both ways to a signal take the two locks in one order. */
int ml_signal_hardware_fence(struct dma_fence *fence)
{
	return js_signal_hardware_fence(container_of(fence, struct hardware_fence, base)->machine.fence, fence->error);
}

void ENTRY(hardware_signalled)(u32 at, int error)
{
	struct dma_fence *fence = AT(at);

	ml_check(fence, sizeof(*fence), true);
	fence->error = fence->error ?: error;
	ml_signal_fence(fence);
	dma_fence_put(fence);
}

void ENTRY(put_fence)(u32 at)
{
	dma_fence_put(AT(at));
}

/* Returns the job's fence. */
u32 ENTRY(new_job)(u32 machine_fence, double start, double end, bool write, bool unlockable)
{
	static struct lock_class_key key;
	struct hardware_fence *fence = new_hardware_fence("job", &key, "job->fence->lock");

	fence->machine.fence = machine_fence;
	fence->job = (struct mirrorlab_job){ { start, end, write, unlockable }, &fence->base };
	return PTR(fence);
}

struct mirrorlab_job *ml_job_of_fence(u32 fence)
{
	return &((struct hardware_fence *)AT(fence))->job;
}

void mirrorlab_push(struct mirrorlab_context *ctx, struct mirrorlab_job *job)
{
	struct hardware_fence *fence = container_of(job, struct hardware_fence, job);

	if (!ml_is_hardware_fence(&fence->base))
		ml_misuse("something that is no job was pushed", "mirrorlab_push needs the job that submit was given.");
	/* The job may end before the machine returns. */
	dma_fence_get(&fence->base);
	js_push_job(ml_mirror(ctx), PTR(&fence->machine));
	place_on_timeline(fence);
	dma_fence_put(&fence->base);
}

void mirrorlab_cancel(struct mirrorlab_context *ctx, int error)
{
	if (error >= 0)
		ml_misuse("jobs were cancelled with no error", "mirrorlab_cancel needs a negative errno.");
	js_cancel_jobs(ml_mirror(ctx), error);
}

struct dma_fence *mirrorlab_copy_page_async(struct mirrorlab_device *device, struct page *to, struct page *from)
{
	static struct lock_class_key key;
	struct hardware_fence *fence = new_hardware_fence("copy", &key, "copy->lock");

	ml_check(device, sizeof(*device), false);
	js_copy_async(device->id, ml_pfn(to), from ? ml_pfn(from) : 0, PTR(fence), PTR(&fence->machine));
	place_on_timeline(fence);
	return &fence->base;
}

unsigned long mirrorlab_count(struct mirrorlab_context *ctx, unsigned long start, unsigned long end)
{
	return js_count_entries(ml_mirror(ctx), start, end);
}

static int step_batch(enum tlb_step step, struct mirrorlab_context *ctx, struct mirrorlab_tlb_batch *batch,
		      unsigned long start, unsigned long end)
{
	ml_check(batch, sizeof(*batch), true);
	if (!batch->used)
		js_forget_object(PTR(batch));
	batch->used = 1;
	return js_tlb_batch(step, ml_mirror(ctx), PTR(batch), start, end);
}

int mirrorlab_tlb_submit(struct mirrorlab_context *ctx, struct mirrorlab_tlb_batch *batch, unsigned long start, unsigned long end)
{
	return step_batch(TLB_SUBMIT, ctx, batch, start, end);
}

void mirrorlab_tlb_wait(struct mirrorlab_context *ctx, struct mirrorlab_tlb_batch *batch)
{
	step_batch(TLB_WAIT, ctx, batch, 0, 0);
}

bool mirrorlab_tlb_poll(struct mirrorlab_context *ctx, struct mirrorlab_tlb_batch *batch)
{
	return step_batch(TLB_POLL, ctx, batch, 0, 0);
}
