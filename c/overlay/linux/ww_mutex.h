/* The lock's word and the acquire context are the machine's. */
#pragma once
#include_next <linux/ww_mutex.h>

void ml_ww_acquire_init(struct ww_acquire_ctx *context, struct ww_class *class);
void ml_ww_acquire_done(struct ww_acquire_ctx *context);
void ml_ww_acquire_fini(struct ww_acquire_ctx *context);
int ml_ww_lock_slow(struct ww_mutex *lock, struct ww_acquire_ctx *context, bool interruptible);
bool ml_ww_is_locked(struct ww_mutex *lock);

#define ww_acquire_init ml_ww_acquire_init
#define ww_acquire_done ml_ww_acquire_done
#define ww_acquire_fini ml_ww_acquire_fini
#define ww_mutex_lock_slow(lock, context) ((void)ml_ww_lock_slow(lock, context, false))
#define ww_mutex_lock_slow_interruptible(lock, context) ml_ww_lock_slow(lock, context, true)
#define ww_mutex_is_locked ml_ww_is_locked
