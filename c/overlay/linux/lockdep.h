/* The assertions ask the machine, so that a broken one names the lock. */
#pragma once
#include_next <linux/lockdep.h>

enum ml_hold { ML_HELD, ML_HELD_WRITE, ML_HELD_READ, ML_NOT_HELD };

void ml_assert_lock(const struct lockdep_map *map, enum ml_hold hold);
void ml_might_lock(const struct lockdep_map *map, unsigned int subclass);

#undef lockdep_assert_held
#undef lockdep_assert_held_once
#undef lockdep_assert_held_write
#undef lockdep_assert_held_read
#undef lockdep_assert_not_held
#undef might_lock
#undef might_lock_read
#undef might_lock_nested
#define lockdep_assert_held(lock) ml_assert_lock(&(lock)->dep_map, ML_HELD)
#define lockdep_assert_held_once(lock) ml_assert_lock(&(lock)->dep_map, ML_HELD)
#define lockdep_assert_held_write(lock) ml_assert_lock(&(lock)->dep_map, ML_HELD_WRITE)
#define lockdep_assert_held_read(lock) ml_assert_lock(&(lock)->dep_map, ML_HELD_READ)
#define lockdep_assert_not_held(lock) ml_assert_lock(&(lock)->dep_map, ML_NOT_HELD)
#define might_lock(lock) ml_might_lock(&(lock)->dep_map, 0)
#define might_lock_read(lock) ml_might_lock(&(lock)->dep_map, 0)
#define might_lock_nested(lock, subclass) ml_might_lock(&(lock)->dep_map, subclass)
