/* kmalloc and its kin, under the names that the headers' inline functions have called them by. */
#include "runtime.h"
#include <linux/vmalloc.h>

/* As the machine's GFP flags. */
enum { ALLOC_ATOMIC = 1, ALLOC_NOFAIL = 2 };

u32 BRIDGE(alloc)(double size, int gfp, bool zeroed, u32 what);
u32 BRIDGE(alloc_lasting)(u32 size, u32 what);
void BRIDGE(free)(u32 low, u32 high);
u32 BRIDGE(size_of)(u32 at);

int ml_gfp(gfp_t gfp)
{
	return (gfp & __GFP_DIRECT_RECLAIM ? 0 : ALLOC_ATOMIC) | (gfp & __GFP_NOFAIL ? ALLOC_NOFAIL : 0);
}

void *ml_alloc(size_t size, gfp_t gfp, const char *what)
{
	return size ? AT(js_alloc(size, ml_gfp(gfp), gfp & __GFP_ZERO, PTR(what))) : ZERO_SIZE_PTR;
}

void *ml_alloc_array(size_t count, size_t size, gfp_t gfp, const char *what)
{
	return ml_alloc(size && count > SIZE_MAX / size ? SIZE_MAX : count * size, gfp, what);
}

void *ml_alloc_lasting(size_t size, const char *what)
{
	return AT(js_alloc_lasting(size, PTR(what)));
}

KERNEL void kfree(const void *p)
{
	if (!ZERO_OR_NULL_PTR(p))
		js_free(PTR(p), (unsigned long)p >> 32);
}

KERNEL size_t ksize(const void *p)
{
	if (ZERO_OR_NULL_PTR(p))
		return 0;
	ml_check(p, 1, false);
	return js_size_of(PTR(p));
}

static void *resize(const void *p, size_t size, gfp_t gfp)
{
	size_t kept = min(size, ksize(p));
	void *bigger = ml_alloc(size, gfp, NULL);

	if (bigger) {
		ml_as_memmove(bigger, p, kept);
		kfree(p);
	}
	return bigger;
}

#define ALLOCATOR(name, parameters, result) \
	KERNEL_AS(name, void *, parameters) { return result; } \
	KERNEL_AS(name##_noprof, void *, parameters) { return result; }

ALLOCATOR(__kmalloc, (size_t size, gfp_t gfp), ml_alloc(size, gfp, NULL))
ALLOCATOR(__kmalloc_node, (size_t size, gfp_t gfp, int node), ml_alloc(size, gfp, NULL))
ALLOCATOR(kmalloc_large, (size_t size, gfp_t gfp), ml_alloc(size, gfp, NULL))
ALLOCATOR(__kmalloc_large, (size_t size, gfp_t gfp), ml_alloc(size, gfp, NULL))
ALLOCATOR(kmalloc_trace, (void *cache, gfp_t gfp, size_t size), ml_alloc(size, gfp, NULL))
ALLOCATOR(__kmalloc_cache, (void *cache, gfp_t gfp, size_t size), ml_alloc(size, gfp, NULL))
ALLOCATOR(kmalloc_node_trace, (void *cache, gfp_t gfp, int node, size_t size), ml_alloc(size, gfp, NULL))
ALLOCATOR(__kmalloc_cache_node, (void *cache, gfp_t gfp, int node, size_t size), ml_alloc(size, gfp, NULL))
ALLOCATOR(__kvmalloc_node, (size_t size, gfp_t gfp, int node), ml_alloc(size, gfp, NULL))
ALLOCATOR(krealloc, (const void *p, size_t size, gfp_t gfp), resize(p, size, gfp))
ALLOCATOR(vmalloc, (unsigned long size), size ? ml_alloc(size, GFP_KERNEL, "vmalloc area") : NULL)
ALLOCATOR(vzalloc, (unsigned long size), size ? ml_alloc(size, GFP_KERNEL | __GFP_ZERO, "vmalloc area") : NULL)
ALLOCATOR(__vmalloc, (unsigned long size, gfp_t gfp), size ? ml_alloc(size, gfp, "vmalloc area") : NULL)
ALLOCATOR(vcalloc, (size_t count, size_t size), ml_alloc_array(count, size, GFP_KERNEL | __GFP_ZERO, "vmalloc area"))
ALLOCATOR(__get_free_pages, (gfp_t gfp, unsigned int order), ml_alloc(PAGE_SIZE << order, gfp, "page"))
ALLOCATOR(get_free_pages, (gfp_t gfp, unsigned int order), ml_alloc(PAGE_SIZE << order, gfp, "page"))
ALLOCATOR(get_zeroed_page, (gfp_t gfp), ml_alloc(PAGE_SIZE, gfp | __GFP_ZERO, "page"))

KERNEL_AS(kvmalloc_node, void *, (size_t size, gfp_t gfp, int node))
{
	return ml_alloc(size, gfp, NULL);
}

/* Inline code looks its cache up here, and hands it to functions that have no use for it. */
const void *const ml_no_caches[1024] __asm("kmalloc_caches") = { NULL };

KERNEL void kvfree(const void *p)
{
	kfree(p);
}

KERNEL void kfree_sensitive(const void *p)
{
	kfree(p);
}

KERNEL void vfree(const void *p)
{
	if (!in_interrupt())
		might_sleep();
	kfree(p);
}

KERNEL void free_pages(unsigned long address, unsigned int order)
{
	if (ml_is_direct_map(AT(address)))
		__free_pages(virt_to_page(AT(address)), order);
	else
		kfree(AT(address));
}

struct object_cache {
	const char *name;
	size_t size;
	void (*construct)(void *object);
};

static struct object_cache *create_cache(const char *name, size_t size, slab_flags_t flags, void (*construct)(void *))
{
	struct object_cache *cache;

	if (flags & SLAB_TYPESAFE_BY_RCU)
		ml_unmodelled("SLAB_TYPESAFE_BY_RCU");
	cache = ml_alloc(sizeof(*cache), GFP_KERNEL, "kmem_cache");
	if (cache)
		*cache = (struct object_cache){ name, size, construct };
	return cache;
}

#if LINUX_VERSION_CODE >= KERNEL_VERSION(6, 12, 0)
KERNEL_AS(__kmem_cache_create_args, void *,
	  (const char *name, unsigned int size, struct kmem_cache_args *args, slab_flags_t flags))
{
	return create_cache(name, size, flags, args ? args->ctor : NULL);
}
#else
KERNEL_AS(kmem_cache_create, void *,
	  (const char *name, unsigned int size, unsigned int align, slab_flags_t flags, void (*construct)(void *)))
{
	return create_cache(name, size, flags, construct);
}
#endif

static void *from_cache(struct object_cache *cache, gfp_t gfp)
{
	void *object;

	ml_check(cache, sizeof(*cache), false);
	object = ml_alloc(cache->size, gfp, cache->name);
	if (object && cache->construct)
		cache->construct(object);
	return object;
}

ALLOCATOR(kmem_cache_alloc, (void *cache, gfp_t gfp), from_cache(cache, gfp))

KERNEL void kmem_cache_free(struct kmem_cache *cache, void *object)
{
	ml_check(cache, sizeof(struct object_cache), false);
	kfree(object);
}

KERNEL void kmem_cache_destroy(struct kmem_cache *cache)
{
	kfree(cache);
}
