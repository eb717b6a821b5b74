/* One face for the versions of drm_gpusvm.h. A version number would not do: it is the other headers'. */
#pragma once

/* Each HAS_ macro is put aside, and comes back if the header so much as names the thing. */
#define HAS_PAGES
#define HAS_RANGE_GET_PAGES
#define HAS_FIND_VMA_START
#pragma push_macro("HAS_PAGES")
#pragma push_macro("HAS_RANGE_GET_PAGES")
#pragma push_macro("HAS_FIND_VMA_START")
#undef HAS_PAGES
#undef HAS_RANGE_GET_PAGES
#undef HAS_FIND_VMA_START
#define drm_gpusvm_pages _Pragma("pop_macro(\"HAS_PAGES\")") drm_gpusvm_pages
#define drm_gpusvm_range_get_pages _Pragma("pop_macro(\"HAS_RANGE_GET_PAGES\")") drm_gpusvm_range_get_pages
#define drm_gpusvm_find_vma_start _Pragma("pop_macro(\"HAS_FIND_VMA_START\")") drm_gpusvm_find_vma_start
#include <drm/drm_gpusvm.h>
#undef drm_gpusvm_pages
#undef drm_gpusvm_range_get_pages
#undef drm_gpusvm_find_vma_start

#include <drm/drm_device.h>
#include <drm/drm_pagemap.h>

/* A range with its pages. At first they were among its fields, then a struct in it, and then the driver's to keep. */
struct paged_range {
	struct drm_gpusvm_range base;
#ifndef HAS_RANGE_GET_PAGES
	struct drm_gpusvm_pages pages;
#endif
};

#ifdef HAS_RANGE_GET_PAGES

#ifdef HAS_PAGES
#define pages_of(range) (&(range)->base.pages)
#else
#define pages_of(range) (&(range)->base)
#endif
#define flags_of(range) (pages_of(range)->flags)
#define pages_init(range, drm) do {} while (0)
#define pages_get(svm, range, ctx) drm_gpusvm_range_get_pages(svm, &(range)->base, ctx)
#define pages_valid(svm, range) drm_gpusvm_range_pages_valid(svm, &(range)->base)
#define pages_unmap(svm, range, ctx) drm_gpusvm_range_unmap_pages(svm, &(range)->base, ctx)
#define pages_set_unmapped(range, event) drm_gpusvm_range_set_unmapped(&(range)->base, event)
/* drm_gpusvm_range_remove does both. */
#define pages_before_remove(svm, range) do {} while (0)
#define pages_free(svm, range) do {} while (0)

#else

#define pages_of(range) (&(range)->pages)
#define flags_of(range) ((range)->base.flags)
#define pages_count(range) PHYS_PFN(drm_gpusvm_range_size(&(range)->base))
#define pages_init(range, drm) drm_gpusvm_init_pages(pages_of(range), drm)
#define pages_get(svm, range, ctx) \
	drm_gpusvm_get_pages(svm, pages_of(range), (svm)->mm, &(range)->base.notifier->notifier, \
			     drm_gpusvm_range_start(&(range)->base), drm_gpusvm_range_end(&(range)->base), ctx)
#define pages_valid(svm, range) drm_gpusvm_pages_valid(svm, pages_of(range))
#define pages_unmap(svm, range, ctx) drm_gpusvm_unmap_pages(svm, pages_of(range), pages_count(range), ctx)
#define pages_set_unmapped(range, event) drm_gpusvm_range_set_unmapped(&(range)->base, pages_of(range), 1, event)
#define pages_before_remove(svm, range) pages_unmap(svm, range, &(struct drm_gpusvm_ctx){})
#define pages_free(svm, range) drm_gpusvm_free_pages(svm, pages_of(range), pages_count(range))

#endif

#ifndef HAS_FIND_VMA_START
#define drm_gpusvm_find_vma_start(svm, start, end) ULONG_MAX
#endif

/* drm_gpusvm_init lost the owner of device pages, and then the device. */
#define INIT_TYPE(...) \
	typeof(int (*)(struct drm_gpusvm *, const char *, __VA_ARGS__, unsigned long, unsigned long, unsigned long, \
		       const struct drm_gpusvm_ops *, const unsigned long *, int))
typedef INIT_TYPE(struct drm_device *, struct mm_struct *, void *) init_with_owner;
typedef INIT_TYPE(struct drm_device *, struct mm_struct *) init_with_device;
typedef INIT_TYPE(struct mm_struct *) init_with_mm;

#define INIT_AS(type) _Generic(&drm_gpusvm_init, type: drm_gpusvm_init, default: (type)NULL)
#define gpusvm_init(svm, name, drm, mm, ...) _Generic(&drm_gpusvm_init, \
	init_with_owner: INIT_AS(init_with_owner)(svm, name, drm, mm, NULL, __VA_ARGS__), \
	init_with_device: INIT_AS(init_with_device)(svm, name, drm, mm, __VA_ARGS__), \
	init_with_mm: INIT_AS(init_with_mm)(svm, name, mm, __VA_ARGS__))
