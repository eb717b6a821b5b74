/*
 * The headers count references to an mm or a page, and lock a page, by atomics on their fields. Those three kinds go
 * to the runtime, which hands them to the machine by their address. So no inline function can hide such an event.
 */
#pragma once
#include <linux/types.h>
#include <asm/barrier.h>
#include <asm/cmpxchg.h>
#include <asm/rmwcc.h>

int ml_fetch_add(int *counter, int amount);
int ml_fetch_add_unless(int *counter, int amount, int unless);
s64 ml_fetch_or(s64 *word, s64 bits);

#define ATOMIC64_INIT(value) { (value) }
#define ML_FETCH(op, v, operand) __atomic_fetch_##op(&(v)->counter, operand, __ATOMIC_SEQ_CST)

#define arch_atomic_read(v) __atomic_load_n(&(v)->counter, __ATOMIC_SEQ_CST)
#define arch_atomic_set(v, i) __atomic_store_n(&(v)->counter, i, __ATOMIC_SEQ_CST)
#define arch_atomic_xchg(v, i) arch_xchg(&(v)->counter, i)
#define arch_atomic_cmpxchg(v, expected, i) arch_cmpxchg(&(v)->counter, expected, i)
#define arch_atomic_fetch_add(i, v) ml_fetch_add(&(v)->counter, i)
#define arch_atomic_fetch_sub(i, v) ml_fetch_add(&(v)->counter, -(i))
#define arch_atomic_fetch_and(i, v) ML_FETCH(and, v, i)
#define arch_atomic_fetch_or(i, v) ML_FETCH(or, v, i)
#define arch_atomic_fetch_xor(i, v) ML_FETCH(xor, v, i)
#define arch_atomic_add_return(i, v) ({ int ml_step = (i); arch_atomic_fetch_add(ml_step, v) + ml_step; })
#define arch_atomic_sub_return(i, v) arch_atomic_add_return(-(i), v)
#define arch_atomic_add(i, v) ((void)arch_atomic_fetch_add(i, v))
#define arch_atomic_sub(i, v) ((void)arch_atomic_fetch_sub(i, v))
#define arch_atomic_and(i, v) ((void)arch_atomic_fetch_and(i, v))
#define arch_atomic_or(i, v) ((void)arch_atomic_fetch_or(i, v))
#define arch_atomic_xor(i, v) ((void)arch_atomic_fetch_xor(i, v))
#define arch_atomic_fetch_add_unless(v, i, unless) ml_fetch_add_unless(&(v)->counter, i, unless)

#define arch_atomic64_read(v) __atomic_load_n(&(v)->counter, __ATOMIC_SEQ_CST)
#define arch_atomic64_set(v, i) __atomic_store_n(&(v)->counter, i, __ATOMIC_SEQ_CST)
#define arch_atomic64_xchg(v, i) arch_xchg(&(v)->counter, i)
#define arch_atomic64_cmpxchg(v, expected, i) arch_cmpxchg(&(v)->counter, expected, i)
#define arch_atomic64_fetch_add(i, v) ML_FETCH(add, v, i)
#define arch_atomic64_fetch_sub(i, v) ML_FETCH(add, v, -(i))
#define arch_atomic64_fetch_and(i, v) ML_FETCH(and, v, i)
#define arch_atomic64_fetch_or(i, v) ml_fetch_or(&(v)->counter, i)
#define arch_atomic64_fetch_xor(i, v) ML_FETCH(xor, v, i)
#define arch_atomic64_add_return(i, v) ({ s64 ml_step = (i); arch_atomic64_fetch_add(ml_step, v) + ml_step; })
#define arch_atomic64_sub_return(i, v) arch_atomic64_add_return(-(i), v)
#define arch_atomic64_add(i, v) ((void)arch_atomic64_fetch_add(i, v))
#define arch_atomic64_sub(i, v) ((void)arch_atomic64_fetch_sub(i, v))
#define arch_atomic64_and(i, v) ((void)arch_atomic64_fetch_and(i, v))
#define arch_atomic64_or(i, v) ((void)arch_atomic64_fetch_or(i, v))
#define arch_atomic64_xor(i, v) ((void)arch_atomic64_fetch_xor(i, v))
