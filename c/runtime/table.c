/* The workload's calls, on their way to the driver's table. */
#include "runtime.h"
#include <linux/device.h>

/* Weak, since a driver need not be a module. */
int init_module(void) __attribute__((weak));
void cleanup_module(void) __attribute__((weak));

struct context {
	struct mirrorlab_context shown;
	u32 mirror;
};

struct device_instance {
	struct mirrorlab_device shown;
	struct device dev;
	u64 dma_mask;
};

void BRIDGE(declare)(u32 part, u32 name);

static const char device_name[] = "mirrorlab";

/* Tells the bridge which parts the driver has, by their names in a TypeScript driver. */
void ENTRY(describe)(void)
{
	const struct mirrorlab_driver *driver = &mirrorlab_driver;

#define DECLARE(member, part) if (driver->member) js_declare(PTR(part), 0)
	DECLARE(probe, "probe");
	DECLARE(fault, "fault");
	DECLARE(access, "access");
	DECLARE(fault_atomic, "faultAtomic");
	DECLARE(snapshot, "snapshot");
	DECLARE(migrate, "migrate");
	DECLARE(migrate_back, "migrateBack");
	DECLARE(evict, "evict");
	DECLARE(exclusive, "exclusive");
	DECLARE(inherited, "inherited");
	DECLARE(bind && driver->unbind && driver->submit, "submit");
	if (driver->pinned_entries)
		js_declare(PTR("pinnedEntries"), ml_machine_events(driver->heeds));
	if (driver->name)
		js_declare(PTR("name"), PTR(driver->name));
	for (const struct mirrorlab_ioctl *ioctl = driver->ioctls; ioctl && ioctl->name; ioctl++)
		js_declare(PTR("ioctl"), PTR(ioctl->name));
}

int ENTRY(module_init)(void)
{
	return init_module ? init_module() : 0;
}

void ENTRY(module_exit)(void)
{
	if (cleanup_module)
		cleanup_module();
}

u32 ENTRY(new_device)(int id)
{
	struct device_instance *device = ml_alloc_lasting(sizeof(*device), "device");

	device->shown.id = device->dev.id = id;
	device->shown.dev = &device->dev;
	device->dev.init_name = device_name;
	device->dev.coherent_dma_mask = device->dma_mask = ~0ULL;
	device->dev.dma_mask = &device->dma_mask;
	return PTR(device);
}

/* A struct device that the driver has made for itself stands for the one that it is called for. */
int ml_device_id(const struct device *dev)
{
	ml_check(dev, sizeof(*dev), false);
	return dev->init_name == device_name ? dev->id : ml_acting_device(NULL);
}

u32 ml_mirror(const struct mirrorlab_context *ctx)
{
	ml_check(ctx, sizeof(struct context), false);
	return container_of(ctx, struct context, shown)->mirror;
}

/* Has the call's value. The runtime knows meanwhile which device it is for. */
#define FOR_DEVICE(given, call) ({ \
	struct mirrorlab_device *outer = ml_thread()->device; \
	__auto_type result = (ml_thread()->device = (given), call); \
	ml_thread()->device = outer; \
	result; \
})
#define IN_CONTEXT(at, member, ...) ({ \
	struct mirrorlab_context *ctx = AT(at); \
	FOR_DEVICE(ctx->device, member(ctx, ##__VA_ARGS__)); \
})

int ENTRY(probe)(u32 device)
{
	return FOR_DEVICE(AT(device), mirrorlab_driver.probe(AT(device)));
}

void ENTRY(remove)(u32 device)
{
	if (mirrorlab_driver.remove)
		FOR_DEVICE(AT(device), (mirrorlab_driver.remove(AT(device)), 0));
}

void ENTRY(evict)(u32 device)
{
	FOR_DEVICE(AT(device), (mirrorlab_driver.evict(AT(device)), 0));
}

/* Returns the context, or a negative errno. */
int ENTRY(open)(u32 mirror, u32 device)
{
	struct context *context = ml_alloc_lasting(sizeof(*context), "context");
	int err;

	*context = (struct context){ { .device = AT(device) }, mirror };
	err = mirrorlab_driver.open ? IN_CONTEXT(context, mirrorlab_driver.open) : 0;
	if (err > 0)
		ml_misuse("open returned the wrong thing", "It must return 0 or a negative errno.");
	if (err)
		kfree(context);
	return err ?: PTR(context);
}

void ENTRY(close)(u32 context)
{
	struct mirrorlab_context *ctx = AT(context);

	if (mirrorlab_driver.close)
		FOR_DEVICE(ctx->device, (mirrorlab_driver.close(ctx), 0));
	kfree(ctx);
}

/* With `values` it is the access itself, and else a fault. */
int ENTRY(access)(u32 context, double start, double end, bool write, bool unlockable, u32 values)
{
	const struct mirrorlab_access access = { start, end, write, unlockable };

	return values ? IN_CONTEXT(context, mirrorlab_driver.access, &access, AT(values)) :
			IN_CONTEXT(context, mirrorlab_driver.fault, &access);
}

int ENTRY(fault_atomic)(u32 context, double address)
{
	return IN_CONTEXT(context, mirrorlab_driver.fault_atomic, address);
}

int ENTRY(snapshot)(u32 context, double start, double end, u32 states)
{
	return IN_CONTEXT(context, mirrorlab_driver.snapshot, start, end, AT(states));
}

int ENTRY(migrate)(u32 context, double start, double end)
{
	return IN_CONTEXT(context, mirrorlab_driver.migrate, start, end);
}

int ENTRY(migrate_back)(u32 context, double start, double end)
{
	return IN_CONTEXT(context, mirrorlab_driver.migrate_back, start, end);
}

int ENTRY(exclusive)(u32 context, double start, double end)
{
	return IN_CONTEXT(context, mirrorlab_driver.exclusive, start, end);
}

/* Returns the driver's pointer, or a negative errno. */
int ENTRY(bind)(u32 context, double start, double end, bool write, bool unlockable)
{
	const struct mirrorlab_access request = { start, end, write, unlockable };
	void *buffer = IN_CONTEXT(context, mirrorlab_driver.bind, &request);

	if (!IS_ERR(buffer) && (!buffer || (unsigned long)buffer >= ML_OBJECTS))
		ml_misuse("bind returned the wrong thing", "It must return a pointer to the driver's own memory, or an ERR_PTR.");
	return (long)buffer;
}

void ENTRY(unbind)(u32 context, u32 buffer)
{
	struct mirrorlab_context *ctx = AT(context);

	FOR_DEVICE(ctx->device, (mirrorlab_driver.unbind(ctx, AT(buffer)), 0));
}

int ENTRY(submit)(u32 context, u32 fence, u32 buffers, u32 count)
{
	return IN_CONTEXT(context, mirrorlab_driver.submit, ml_job_of_fence(fence), AT(buffers), count);
}

int ENTRY(ioctl)(u32 context, double start, double end, int index)
{
	return IN_CONTEXT(context, mirrorlab_driver.ioctls[index].call, start, end);
}
