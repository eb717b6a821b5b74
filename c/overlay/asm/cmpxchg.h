#pragma once

/* By address, so that it works on a struct such as pte_t too. */
#define arch_xchg(ptr, value) ({ \
	__typeof__(((void)0, *(ptr))) ml_given = (value), ml_found; \
	__atomic_exchange(ptr, &ml_given, &ml_found, __ATOMIC_SEQ_CST); \
	ml_found; \
})
#define arch_cmpxchg(ptr, expected, value) ({ __sync_val_compare_and_swap(ptr, expected, value); })
#define arch_cmpxchg_local arch_cmpxchg
#define arch_cmpxchg64 arch_cmpxchg
#define arch_cmpxchg64_local arch_cmpxchg
#define arch_sync_cmpxchg arch_cmpxchg
#define xadd(ptr, amount) __atomic_fetch_add(ptr, amount, __ATOMIC_SEQ_CST)
