/* Completions, wait queues and work. */
static void finish(struct work_struct *work)
{
	struct completion *done = container_of(work, struct item, work)->done;

	kfree(container_of(work, struct item, work));
	complete(done);
}

CASE(completions)
{
	DECLARE_COMPLETION_ONSTACK(done);
	struct item *item = new_item(finish);

	CHECK(!completion_done(&done) && wait_for_completion_timeout(&done, 1) == 0);
	item->done = &done;
	schedule_work(&item->work);
	wait_for_completion(&done);
	CHECK(!try_wait_for_completion(&done));
	complete_all(&done);
	CHECK(try_wait_for_completion(&done) && wait_for_completion_timeout(&done, 0) == 1);
	CHECK(wait_for_completion_killable(&done) == 0);
	reinit_completion(&done);
	return CHECK(!completion_done(&done));
}

static void wake_twice(struct work_struct *work)
{
	struct item *item = container_of(work, struct item, work);

	atomic_inc(&item->count);
	wake_up(&item->queue);
	WRITE_ONCE(item->value, 1);
	wake_up_var(&item->value);
}

CASE(wait_queues)
{
	struct item *item = new_item(wake_twice);
	int err;

	CHECK(wait_event_timeout(item->queue, atomic_read(&item->count), 1) == 0);
	schedule_work(&item->work);
	err = wait_event_interruptible(item->queue, atomic_read(&item->count));
	CHECK(err ? err == -ERESTARTSYS && signal_pending(current) : atomic_read(&item->count));
	wait_var_event(&item->value, READ_ONCE(item->value));
	CHECK(!waitqueue_active(&item->queue) && schedule_timeout_uninterruptible(1) == 0);
	flush_work(&item->work);
	kfree(item);
	return 0;
}

static void count_delayed(struct work_struct *work)
{
	atomic_inc(&container_of(to_delayed_work(work), struct item, delayed)->count);
}

static void take_turn(struct work_struct *work)
{
	struct item *item = container_of(work, struct item, work);

	item->value = try_wait_for_completion(item->done);
}

CASE(work)
{
	struct workqueue_struct *queue = alloc_ordered_workqueue("in_order", WQ_MEM_RECLAIM);
	DECLARE_COMPLETION_ONSTACK(turn);
	struct item *item, local = {};
	bool was_pending;

	if (!queue)
		return -ENOMEM;
	item = new_item(finish);
	item->done = local.done = &turn;
	INIT_WORK_ONSTACK(&local.work, take_turn);
	CHECK(!work_pending(&local.work) && !flush_work(&local.work));
	CHECK(queue_work(queue, &item->work) && queue_work(queue, &local.work));
	flush_workqueue(queue);
	CHECK(local.value == 1);
	destroy_work_on_stack(&local.work);

	item = new_item(count_run);
	INIT_DELAYED_WORK(&item->delayed, count_delayed);
	CHECK(!mod_delayed_work(queue, &item->delayed, 60 * HZ));
	flush_delayed_work(&item->delayed);
	CHECK(atomic_read(&item->count) == 1);
	queue_delayed_work(queue, &item->delayed, 60 * HZ);
	was_pending = delayed_work_pending(&item->delayed);
	CHECK(cancel_delayed_work_sync(&item->delayed) ? was_pending && atomic_read(&item->count) == 1 :
							  atomic_read(&item->count) == 2);
	destroy_workqueue(queue);
	kfree(item);
	return 0;
}

CASE(never_woken)
{
	struct item *item = new_item(count_run);

	wait_event(item->queue, READ_ONCE(item->value)); /* never_woken */
	return 0;
}

static bool sleepy_condition(void)
{
	might_sleep(); /* sleep_in_condition */
	return false;
}

CASE(sleep_in_condition)
{
	return wait_event_timeout(new_item(count_run)->queue, sleepy_condition(), 1);
}

CASE(zeroed_completion)
{
	struct completion done = {};

	complete(&done); /* zeroed_completion */
	return 0;
}

CASE(freed_while_queued)
{
	struct item *item = new_item(count_run);

	INIT_DELAYED_WORK(&item->delayed, count_delayed);
	schedule_delayed_work(&item->delayed, 60 * HZ);
	kfree(item); /* freed_while_queued */
	return 0;
}

static void flush_self(struct work_struct *work)
{
	flush_work(work); /* flushes_itself */
}

CASE(flushes_itself)
{
	static DECLARE_WORK(selfish, flush_self);

	return !schedule_work(&selfish);
}

static void dawdle(struct work_struct *work)
{
	msleep(1);
}

static void flush_system_work(struct work_struct *work)
{
	struct item *other = new_item(dawdle);

	schedule_work(&other->work);
	flush_work(&other->work); /* rescuer_flushes */
	kfree(other);
}

static int flush_from(struct workqueue_struct *queue)
{
	struct item *item;

	if (!queue)
		return -ENOMEM;
	item = new_item(flush_system_work);
	queue_work(queue, &item->work);
	destroy_workqueue(queue);
	kfree(item);
	return 0;
}

CASE(rescuer_flushes)
{
	return flush_from(alloc_workqueue("rescued", WQ_MEM_RECLAIM, 0));
}

CASE(legacy_flushes)
{
	return flush_from(create_singlethread_workqueue("legacy"));
}
