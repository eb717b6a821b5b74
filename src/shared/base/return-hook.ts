/** The name by which compiled driver code calls `driverReturns`. */
export const RETURN_HOOK = '__mirrorlabReturns';
