/* Each case is an ioctl. A legal one checks its own results, and a misuse has a comment at the line to blame. */
#include <linux/completion.h>
#include <linux/delay.h>
#include <linux/dma-resv.h>
#include <linux/highmem.h>
#include <linux/hmm.h>
#include <linux/mmu_notifier.h>
#include <linux/sched/signal.h>
#include <linux/seqlock.h>
#include <linux/srcu.h>
#include <linux/vmalloc.h>
#include <linux/wait_bit.h>
#include <linux/workqueue.h>
#include <mirrorlab.h>

#define CASE(name) static int name(struct mirrorlab_context *ctx, unsigned long start, unsigned long end)
#define CHECK(condition) WARN_ON(!(condition))
#define NEW(pointer) ((pointer) = kzalloc(sizeof(*pointer), GFP_KERNEL | __GFP_NOFAIL))

struct item {
	struct work_struct work;
	struct delayed_work delayed;
	struct rcu_head rcu;
	struct completion *done;
	wait_queue_head_t queue;
	atomic_t count;
	int value;
};

static void count_run(struct work_struct *work)
{
	atomic_inc(&container_of(work, struct item, work)->count);
}

static struct item *new_item(work_func_t function)
{
	struct item *item;

	NEW(item);
	INIT_WORK(&item->work, function);
	init_waitqueue_head(&item->queue);
	return item;
}
