// Only type-checked: each design's parts and fields reach a driver that derives from it.
import * as k from 'mirrorlab';

const fields = { faults: k.int };

export const counting = k.deriveDriver(k.twoPass, {
  name: 'counting',
  fields,
  fault(mirror, fault): number {
    if (!this.slotIsBusy(mirror) && !mirror.finishInUse) mirror.faults++;
    // @ts-expect-error There is no such field.
    mirror.misses++;
    return k.twoPass.fault.call(this, mirror, fault);
  },
});

// @ts-expect-error A fault returns a number.
k.deriveDriver(k.dmirror, { name: 'wrong', fault: () => true });

export const others = [
  k.deriveDriver(k.perVma, { name: 'a', fault: (mirror, fault) => k.perVma.fault(mirror, fault) }),
  k.deriveDriver(k.implicitOdp, { name: 'b', fault: (mirror, fault) => k.implicitOdp.fault(mirror, fault) }),
  k.deriveDriver(k.gpusvm, { name: 'c', fault: (mirror, fault) => k.gpusvm.fault(mirror, fault) }),
  k.deriveDriver(k.rangeLock, { name: 'd', fault: (mirror, fault) => k.rangeLock.fault(mirror, fault) }),
  k.deriveDriver(k.validFlag, { name: 'e', fault: (mirror, fault) => k.validFlag.fault(mirror, fault) }),
  k.deriveDriver(k.eventMask, { name: 'f', fault: (mirror, fault) => k.eventMask.fault(mirror, fault) }),
];
