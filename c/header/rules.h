/*
 * norkit: data that survives power cuts, on NOR flash and EEPROM. The guide is docs/c.md.
 * SPDX-License-Identifier: MIT OR Apache-2.0
 *
 * cbindgen makes this file from c/src. Do not edit it: run `cargo xtask c --write-header`.
 * Use it with the library that was built from the same release.
 *
 * These rules hold for every function.
 *
 * Results   A function returns 0 or a negative `norkit_error_code`. One that answers a question
 *           returns 1 for yes and 0 for no, or the error. Outputs are valid only after a success,
 *           unless the function says otherwise.
 * Handles   You own each handle's memory, and it needs no initializing. A handle must stay at one
 *           address while it is mounted or open. A copy of it counts as unmounted or closed.
 * Structs   Start from zeros in each struct that you fill in, as a designated initializer does.
 *           A later release may add fields, and zero will keep their effect as it is now.
 * Pointers  A null or misaligned pointer gives an error. A buffer may be null if its size is 0.
 *           Any other pointer must be valid for its whole size, and each string must end in a
 *           NUL. Memory that a call writes must not overlap another argument. The library keeps
 *           no pointer after a call, except to handles, working memory and a device's context.
 * Threads   Calls on one store, with its files, listings and cursors, must not overlap, so guard
 *           it with a mutex. Different stores share nothing but your callbacks.
 * Callbacks A callback must return: it must not throw, call longjmp or mount the store that has
 *           called it. Any other call on that store gives NORKIT_ERR_BUSY.
 */
