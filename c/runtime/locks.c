/* Mutexes, spinlocks and rwsems. Each is known to the bridge by its lockdep map, which has its class and its name. */
#include "runtime.h"
#include <linux/mutex.h>
#include <linux/rwsem.h>
#include <linux/spinlock.h>

/* These two are also in src/workers/c/locks.ts. */
enum lock_kind { KIND_MUTEX, KIND_SPINLOCK, KIND_RWSEM };
enum lock_step { TAKE, TAKE_KILLABLE, TRY, GIVE, TAKE_READ, TAKE_READ_KILLABLE, TRY_READ, GIVE_READ, DOWNGRADE, IS_LOCKED };

int BRIDGE(lock)(enum lock_kind kind, enum lock_step step, u32 map, u32 key, u32 name, int subclass);
int BRIDGE(mmap_lock)(u32 mm, enum lock_step step);
void BRIDGE(forget_object)(u32 at);
int BRIDGE(lock_mode)(u32 map, u32 mm);
void BRIDGE(assert_lock)(u32 map, u32 mm, u32 name, enum ml_hold hold);
void BRIDGE(might_lock)(u32 mm, u32 key, u32 name, int subclass);
void BRIDGE(annotate)(u32 map, u32 key, u32 name, int subclass, bool trylock);
void BRIDGE(end_annotation)(u32 map);

KERNEL_CONSTANT(debug_locks, int, 1);
struct lock_class_key __lockdep_no_validate__;

/* The mm whose mmap_lock this is, or 0. */
static u32 mm_of_map(const struct lockdep_map *map)
{
	return ml_is_mm(map) ? ml_mm_ref(container_of(map, struct mm_struct, mmap_lock.dep_map)) : 0;
}

/* A lock that was defined statically is a class of its own. */
u32 ml_class_of(const struct lockdep_map *map)
{
	ml_check(map, sizeof(*map), false);
	ml_check(map->name ?: "", 1, false);
	if (!map->name)
		ml_misuse("a lock was used before init", "A lock needs its init macro, or a static initialiser; zeroes will not do.");
	return PTR(map->key ?: (void *)map);
}

static int lock_step(enum lock_kind kind, enum lock_step step, struct lockdep_map *map, int subclass)
{
	u32 key;

	if (ml_is_mm(map))
		return js_mmap_lock(mm_of_map(map), step);
	key = ml_class_of(map);
	return js_lock(kind, step, PTR(map), key, PTR(map->name), subclass);
}

static void init_map(struct lockdep_map *map, const char *name, struct lock_class_key *key)
{
	ml_check(map, sizeof(*map), true);
	js_forget_object(PTR(map));
	map->key = key;
	map->name = name;
}

KERNEL void lockdep_init_map_type(struct lockdep_map *map, const char *name, struct lock_class_key *key, int subclass,
				  u8 inner, u8 outer, u8 type)
{
	if (subclass || key == &__lockdep_no_validate__)
		ml_unmodelled("lockdep_set_subclass or lockdep_set_novalidate_class");
	init_map(map, name, key);
}

KERNEL void lock_acquire(struct lockdep_map *map, unsigned int subclass, int trylock, int read, int check,
			 struct lockdep_map *nest, unsigned long ip)
{
	/* Such a reader, as of RCU or a seqcount, waits for no other holder. */
	if (!check || read == 2 || ml_is_mm(map))
		return;
	js_annotate(PTR(map), ml_class_of(map), PTR(map->name), subclass, trylock);
}

KERNEL void lock_release(struct lockdep_map *map, unsigned long ip)
{
	js_end_annotation(PTR(map));
}

KERNEL int lock_is_held_type(const struct lockdep_map *map, int read)
{
	/* 0 if it is not held, 1 for write and 2 for read. */
	int mode = js_lock_mode(PTR(map), mm_of_map(map));

	return mode && (read < 0 || !!read == (mode == 2));
}

void ml_assert_lock(const struct lockdep_map *map, enum ml_hold hold)
{
	u32 mm = mm_of_map(map);

	if (!mm)
		ml_class_of(map);
	js_assert_lock(PTR(map), mm, PTR(map->name), hold);
}

void ml_might_lock(const struct lockdep_map *map, unsigned int subclass)
{
	u32 mm = mm_of_map(map), key = mm ? 0 : ml_class_of(map);

	js_might_lock(mm, key, PTR(map->name), subclass);
}

#define MUTEX(step, subclass) lock_step(KIND_MUTEX, step, &lock->dep_map, subclass)

KERNEL_AS(__mutex_init, void, (struct mutex *lock, const char *name, struct lock_class_key *key))
{
	init_map(&lock->dep_map, name, key);
}

KERNEL void mutex_destroy(struct mutex *lock)
{
	init_map(&lock->dep_map, NULL, NULL);
}

KERNEL void mutex_lock_nested(struct mutex *lock, unsigned int subclass) { MUTEX(TAKE, subclass); }
KERNEL int mutex_lock_interruptible_nested(struct mutex *lock, unsigned int subclass) { return MUTEX(TAKE_KILLABLE, subclass); }
KERNEL_AS(mutex_lock_killable_nested, int, (struct mutex *lock, unsigned int subclass)) { return MUTEX(TAKE_KILLABLE, subclass); }
KERNEL_AS(mutex_trylock, int, (struct mutex *lock)) { return MUTEX(TRY, 0); }
KERNEL void mutex_unlock(struct mutex *lock) { MUTEX(GIVE, 0); }
KERNEL bool mutex_is_locked(struct mutex *lock) { return MUTEX(IS_LOCKED, 0); }

#define RWSEM(step, subclass) lock_step(KIND_RWSEM, step, &sem->dep_map, subclass)

KERNEL void __init_rwsem(struct rw_semaphore *sem, const char *name, struct lock_class_key *key)
{
	init_map(&sem->dep_map, name, key);
}

KERNEL void down_read(struct rw_semaphore *sem) { RWSEM(TAKE_READ, 0); }
KERNEL void down_read_nested(struct rw_semaphore *sem, int subclass) { RWSEM(TAKE_READ, subclass); }
KERNEL int down_read_killable(struct rw_semaphore *sem) { return RWSEM(TAKE_READ_KILLABLE, 0); }
KERNEL int down_read_interruptible(struct rw_semaphore *sem) { return RWSEM(TAKE_READ_KILLABLE, 0); }
KERNEL int down_read_trylock(struct rw_semaphore *sem) { return RWSEM(TRY_READ, 0); }
KERNEL void up_read(struct rw_semaphore *sem) { RWSEM(GIVE_READ, 0); }
KERNEL void down_write(struct rw_semaphore *sem) { RWSEM(TAKE, 0); }
KERNEL void down_write_nested(struct rw_semaphore *sem, int subclass) { RWSEM(TAKE, subclass); }
KERNEL int down_write_killable(struct rw_semaphore *sem) { return RWSEM(TAKE_KILLABLE, 0); }
KERNEL int down_write_trylock(struct rw_semaphore *sem) { return RWSEM(TRY, 0); }
KERNEL void up_write(struct rw_semaphore *sem) { RWSEM(GIVE, 0); }
KERNEL void downgrade_write(struct rw_semaphore *sem) { RWSEM(DOWNGRADE, 0); }

int ml_rwsem_is_locked(const struct rw_semaphore *given)
{
	struct rw_semaphore *sem = (void *)given;

	return RWSEM(IS_LOCKED, 0);
}

static int spin_step(enum lock_step step, struct lockdep_map *map, int subclass)
{
	int result = lock_step(KIND_SPINLOCK, step, map, subclass);

	ml_thread()->spinlocks += step == GIVE ? -1 : step == TAKE || (step == TRY && result);
	return result;
}

#define SPIN(step, subclass) spin_step(step, &lock->dep_map, subclass)

/* No interrupt runs on a task's stack and the lock forbids sleep, so the machine need not hear that they are off. */
static unsigned long lock_with_irqs_off(raw_spinlock_t *lock, int subclass)
{
	unsigned long flags = ml_irq_flags();

	SPIN(TAKE, subclass);
	ml_thread()->irqs_off = true;
	return flags;
}

KERNEL void __raw_spin_lock_init(raw_spinlock_t *lock, const char *name, struct lock_class_key *key, short inner)
{
	init_map(&lock->dep_map, name, key);
}

KERNEL void _raw_spin_lock(raw_spinlock_t *lock) { SPIN(TAKE, 0); }
KERNEL void _raw_spin_lock_bh(raw_spinlock_t *lock) { SPIN(TAKE, 0); }
KERNEL void _raw_spin_lock_irq(raw_spinlock_t *lock) { lock_with_irqs_off(lock, 0); }
KERNEL void _raw_spin_lock_nested(raw_spinlock_t *lock, int subclass) { SPIN(TAKE, subclass); }
KERNEL unsigned long _raw_spin_lock_irqsave(raw_spinlock_t *lock) { return lock_with_irqs_off(lock, 0); }
KERNEL unsigned long _raw_spin_lock_irqsave_nested(raw_spinlock_t *lock, int subclass) { return lock_with_irqs_off(lock, subclass); }
KERNEL int _raw_spin_trylock(raw_spinlock_t *lock) { return SPIN(TRY, 0); }
KERNEL int _raw_spin_trylock_bh(raw_spinlock_t *lock) { return SPIN(TRY, 0); }
KERNEL void _raw_spin_unlock(raw_spinlock_t *lock) { SPIN(GIVE, 0); }
KERNEL void _raw_spin_unlock_bh(raw_spinlock_t *lock) { SPIN(GIVE, 0); }

/* The lock may have been taken by a trylock, whose macro disables interrupts by itself. */
KERNEL void _raw_spin_unlock_irqrestore(raw_spinlock_t *lock, unsigned long flags)
{
	SPIN(GIVE, 0);
	ml_irq_restore(flags);
}

KERNEL void _raw_spin_unlock_irq(raw_spinlock_t *lock)
{
	_raw_spin_unlock_irqrestore(lock, ARCH_IRQ_ENABLED);
}

int ml_spin_is_locked(arch_spinlock_t *word)
{
	raw_spinlock_t *lock = container_of(word, raw_spinlock_t, raw_lock);

	return SPIN(IS_LOCKED, 0);
}
