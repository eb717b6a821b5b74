/* RCU, SRCU and seqlocks. */
static struct item __rcu *published, *sleepable;
static DEFINE_SEQLOCK(pair_lock);
static int pair[2];
DEFINE_STATIC_SRCU(domain);

static void free_item(struct rcu_head *head)
{
	kfree(container_of(head, struct item, rcu));
}

CASE(rcu)
{
	for (int way = 0; way < 4; way++) {
		struct item *item = xchg(&published, way < 3 ? new_item(count_run) : NULL);

		if (item && way == 1) {
			kfree_rcu(item, rcu);
		} else if (item && way == 2) {
			call_rcu(&item->rcu, free_item);
		} else {
			synchronize_rcu();
			kfree(item);
		}
		way % 2 ? rcu_read_lock() : rcu_read_lock_sched();
		item = rcu_dereference(published);
		if (item)
			atomic_inc(&item->count);
		way % 2 ? rcu_read_unlock() : rcu_read_unlock_sched();
	}
	return 0;
}

static void count_callback(struct rcu_head *head)
{
	atomic_inc(&container_of(head, struct item, rcu)->count);
}

CASE(callbacks)
{
	struct item *item = new_item(count_run);

	rcu_read_lock();
	call_rcu(&item->rcu, count_callback);
	udelay(100);
	CHECK(rcu_read_lock_held() && atomic_read(&item->count) == 0);
	rcu_read_unlock();
	rcu_barrier();
	CHECK(!rcu_read_lock_held() && atomic_read(&item->count) == 1);
	kfree(item);
	return 0;
}

static void free_area(struct rcu_head *head)
{
	vfree(head);
}

CASE(vfree_in_callback)
{
	call_rcu(__vmalloc(PAGE_SIZE, GFP_KERNEL | __GFP_NOFAIL), free_area);
	rcu_barrier();
	return 0;
}

CASE(srcu)
{
	for (int round = 0; round < 2; round++) {
		struct item *item = xchg(&sleepable, round ? NULL : new_item(count_run));
		int index;

		synchronize_srcu(&domain);
		kfree(item);
		index = srcu_read_lock(&domain);
		CHECK(srcu_read_lock_held(&domain));
		item = srcu_dereference(sleepable, &domain);
		cond_resched();
		if (item)
			atomic_inc(&item->count);
		srcu_read_unlock(&domain, index);
	}
	return 0;
}

CASE(seqlock)
{
	unsigned int seq;
	int difference;

	write_seqlock(&pair_lock);
	pair[0]++;
	pair[1]++;
	write_sequnlock(&pair_lock);
	do {
		seq = read_seqbegin(&pair_lock);
		difference = READ_ONCE(pair[0]) - READ_ONCE(pair[1]);
	} while (read_seqretry(&pair_lock, seq));
	return CHECK(difference == 0);
}

CASE(read_after_section)
{
	struct item *item = new_item(count_run);

	rcu_read_lock();
	kfree_rcu(item, rcu);
	item->value = 1;
	rcu_read_unlock();
	return READ_ONCE(item->value); /* read_after_section */
}

static void queue_twice(struct rcu_head *head)
{
	call_rcu(head, free_item);
	call_rcu(head, free_item); /* head_queued_twice */
}

/* From a callback, so that the first cannot begin in between. */
CASE(head_queued_twice)
{
	call_rcu(&new_item(count_run)->rcu, queue_twice);
	return 0;
}

static void sleepy_callback(struct rcu_head *head)
{
	msleep(1); /* sleep_in_callback */
}

CASE(sleep_in_callback)
{
	call_rcu(&new_item(count_run)->rcu, sleepy_callback);
	return 0;
}

CASE(synchronize_as_reader)
{
	int index = srcu_read_lock(&domain);

	synchronize_srcu(&domain); /* synchronize_as_reader */
	return index;
}
