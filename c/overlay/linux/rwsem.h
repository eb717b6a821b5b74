/* A lock's word is the machine's. */
#pragma once
#include_next <linux/rwsem.h>

int ml_rwsem_is_locked(const struct rw_semaphore *sem);

#define rwsem_is_locked(sem) ml_rwsem_is_locked(sem)
