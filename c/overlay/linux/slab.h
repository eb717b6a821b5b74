/* Findings call an object after the size that it was allocated with. Any other way to allocate works too, but gives no name. */
#pragma once
#include_next <linux/slab.h>

void *ml_alloc(size_t size, gfp_t gfp, const char *what);
void *ml_alloc_array(size_t count, size_t size, gfp_t gfp, const char *what);

#undef kmalloc
#undef kzalloc
#undef kvmalloc
#undef kvzalloc
#undef kmalloc_array
#undef kcalloc
#undef kvmalloc_array
#undef kvcalloc
#define kmalloc(size, gfp) ml_alloc(size, gfp, #size)
#define kzalloc(size, gfp) ml_alloc(size, (gfp) | __GFP_ZERO, #size)
#define kvmalloc(size, gfp) ml_alloc(size, gfp, #size)
#define kvzalloc(size, gfp) ml_alloc(size, (gfp) | __GFP_ZERO, #size)
#define kmalloc_array(count, size, gfp) ml_alloc_array(count, size, gfp, #size)
#define kcalloc(count, size, gfp) ml_alloc_array(count, size, (gfp) | __GFP_ZERO, #size)
#define kvmalloc_array(count, size, gfp) ml_alloc_array(count, size, gfp, #size)
#define kvcalloc(count, size, gfp) ml_alloc_array(count, size, (gfp) | __GFP_ZERO, #size)
