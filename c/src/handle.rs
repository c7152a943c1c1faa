//! Keeps a Rust value in memory that C owns, and knows whether one is there.
//!
//! A *store* handle is mounted, and a *child* handle is a file, listing or cursor that is open on a
//! store. Each starts with a tag made from its address and its type. So zeros, junk, a copy and
//! another type's handle are all refused.
//!
//! A store lists the addresses of its open children, and a mount empties that list. A child that is
//! not listed counts as closed, and its value is never touched again. That is what lets the value
//! borrow the store as `'static`.
//!
//! Mounting and opening never read the handle that they fill, since it may be uninitialized.

use core::cell::{Cell, UnsafeCell};
use core::ffi::c_int;
use core::mem::MaybeUninit;
use core::ptr;

use crate::error::*;
use crate::pointer;

/// An opaque C struct that has room for a [`Store`] of `Value`.
pub(crate) trait StoreHandle: 'static {
    type Value;
    /// `[Cell<usize>; N]`, for up to `N` children.
    type Children: AsRef<[Cell<usize>]> + Default;
    /// Different for each type of handle. Being odd, it is never an aligned address, so that no
    /// tag is 0.
    const KIND: u32;
}

/// An opaque C struct that has room for a [`Child`] of `Value`.
pub(crate) trait ChildHandle: 'static {
    type Value;
    type Parent: StoreHandle;
    /// As [`StoreHandle::KIND`].
    const KIND: u32;
}

/// Whether a `T` can be kept in the memory of a `Room`.
pub(crate) const fn fits<T, Room>() -> bool {
    size_of::<T>() <= size_of::<Room>() && align_of::<T>() <= align_of::<Room>()
}

fn tag<T>(handle: *const T, kind: u32) -> usize {
    handle.addr() ^ kind as usize
}

/// What a call returns to C when it succeeds.
pub(crate) trait Success {
    fn code(self) -> c_int;
}

impl Success for () {
    fn code(self) -> c_int {
        0
    }
}

impl Success for bool {
    fn code(self) -> c_int {
        self.into()
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct State(u8);

impl State {
    const UNMOUNTED: Self = Self(0);
    const IDLE: Self = Self(1);
    const IN_CALL: Self = Self(2);
}

/// The part of a store handle that is the same for every store, so that its code is linked once.
#[repr(C)]
struct Status {
    tag: usize,
    state: Cell<State>,
    last_error: Cell<norkit_error_t>,
}

impl Status {
    #[inline(never)]
    unsafe fn at<'a>(status: *const Self, kind: u32) -> Result<&'a Self> {
        // SAFETY: the caller vouches for the memory. Any bits are a valid `Status`, and all that
        // changes in it is in cells.
        let found = unsafe { pointer::input(status) }?;
        if found.tag == tag(status, kind) { Ok(found) } else { Err(NORKIT_ERR_NOT_MOUNTED.into()) }
    }

    #[inline(never)]
    fn enter(&self) -> core::result::Result<(), norkit_error_code> {
        match self.state.get() {
            State::IDLE => self.state.set(State::IN_CALL),
            State::IN_CALL => return Err(NORKIT_ERR_BUSY),
            _ => return Err(NORKIT_ERR_NOT_MOUNTED),
        }
        Ok(())
    }

    #[inline(never)]
    fn leave(&self, state: State, result: Result<c_int>) -> c_int {
        self.state.set(state);
        result.unwrap_or_else(|error| {
            self.last_error.set(error);
            error.code
        })
    }
}

/// What a store handle holds. `value` is initialized unless the state is `UNMOUNTED`.
#[repr(C)]
pub(crate) struct Store<H: StoreHandle> {
    status: Status,
    children: H::Children,
    value: UnsafeCell<MaybeUninit<H::Value>>,
}

/// A store handle that C has passed, or the reason why it is none.
pub(crate) struct StoreRef<'a, H: StoreHandle>(Result<&'a Store<H>>);

/// Finds the store at `handle`.
///
/// # Safety
/// Unless it is null or misaligned, `handle` points to an `H` that no other thread uses.
pub(crate) unsafe fn store<'a, H: StoreHandle>(handle: *const H) -> StoreRef<'a, H> {
    const { assert!(fits::<Store<H>, H>(), "the C struct is too small for this store") };
    // SAFETY: the caller vouches for the memory, which starts with a `Status`. The right tag shows
    // that `mount` has made a `Store<H>` there.
    StoreRef(unsafe { Status::at(handle.cast(), H::KIND).map(|_| &*handle.cast()) })
}

/// Puts the store that `open` gives into `handle`, and forgets whatever was there.
///
/// # Safety
/// As for [`store`], and no call on that handle is under way.
pub(crate) unsafe fn mount<H: StoreHandle>(
    handle: *mut H,
    open: impl FnOnce() -> Result<H::Value>,
) -> c_int {
    const { assert!(fits::<Store<H>, H>(), "the C struct is too small for this store") };
    if let Err(error) = pointer::check(handle) {
        return error.code;
    }
    let place = handle.cast::<Store<H>>();
    let status = Status {
        tag: tag(handle, H::KIND),
        state: Cell::new(State::IN_CALL),
        last_error: Cell::new(NORKIT_OK.into()),
    };
    // SAFETY: the memory is checked, is large enough, and is not in use. The one field that is not
    // written here may be uninitialized.
    let store = unsafe {
        (&raw mut (*place).status).write(status);
        (&raw mut (*place).children).write(H::Children::default());
        &*place
    };
    match open() {
        Ok(value) => {
            // SAFETY: the state is `IN_CALL`, so nothing else refers to the value.
            unsafe { store.value().write(value) };
            store.status.leave(State::IDLE, Ok(0))
        }
        Err(error) => store.status.leave(State::UNMOUNTED, Err(error)),
    }
}

impl<H: StoreHandle> Store<H> {
    fn value(&self) -> *mut H::Value {
        self.value.get().cast()
    }

    /// The place in the list of children that holds `address`. A free one holds 0.
    fn listed(&self, address: usize) -> Option<&Cell<usize>> {
        self.children.as_ref().iter().find(|place| place.get() == address)
    }
}

impl<H: StoreHandle> StoreRef<'_, H> {
    /// Runs `call` if the store is mounted and no other call is under way. `call` may set the state
    /// that the store is left in.
    #[inline(always)]
    fn enter<T: Success>(self, call: impl FnOnce(&Store<H>, &mut State) -> Result<T>) -> c_int {
        match self.0.and_then(|store| Ok(store.status.enter().map(|()| store)?)) {
            Ok(store) => {
                let mut state = State::IDLE;
                let result = call(store, &mut state);
                store.status.leave(state, result.map(T::code))
            }
            Err(error) => error.code,
        }
    }

    /// Gives `call` a shared reference to the store.
    #[inline(always)]
    pub fn call<T: Success>(self, call: impl FnOnce(&H::Value) -> Result<T>) -> c_int {
        // SAFETY: the store is mounted, and a mutable reference to it never outlives a call.
        self.enter(|store, _| call(unsafe { &*store.value() }))
    }

    /// Gives `call` the store to change.
    #[inline(always)]
    pub fn call_mut<T: Success>(self, call: impl FnOnce(&mut H::Value) -> Result<T>) -> c_int
    where
        H: Unborrowed,
    {
        // SAFETY: the store is mounted, no other call is under way, and nothing borrows it.
        self.enter(|store, _| call(unsafe { &mut *store.value() }))
    }

    /// Unmounts, unless a child is open or `is_busy` says so. No store has anything to flush or drop.
    pub fn unmount(self, is_busy: impl FnOnce(&H::Value) -> bool) -> c_int {
        self.enter(|store, state| {
            let has_children = store.children.as_ref().iter().any(|place| place.get() != 0);
            // SAFETY: as in `call`.
            if has_children || is_busy(unsafe { &*store.value() }) {
                return Err(NORKIT_ERR_BUSY.into());
            }
            *state = State::UNMOUNTED;
            Ok(())
        })
    }

    pub fn last_error(self) -> norkit_error_t {
        self.0.map_or_else(|error| error, |store| store.status.last_error.get())
    }
}

/// A store that may be borrowed mutably in each call.
///
/// # Safety
/// Nothing keeps a reference to the store's value between calls.
pub(crate) unsafe trait Unborrowed {}

/// What a child handle holds. `value` is initialized while `parent` lists this address.
#[repr(C)]
pub(crate) struct Child<C: ChildHandle> {
    tag: Cell<usize>,
    parent: *const C::Parent,
    value: UnsafeCell<MaybeUninit<C::Value>>,
}

type ParentValue<C> = <<C as ChildHandle>::Parent as StoreHandle>::Value;

/// Puts the value that `open` gives into `handle`, as a child of `parent`.
///
/// # Safety
/// Both are as for [`store`]. `open` may keep its argument only in the value that it returns, and
/// not at all if the parent is [`Unborrowed`].
pub(crate) unsafe fn open<C: ChildHandle>(
    parent: *const C::Parent,
    handle: *mut C,
    open: impl FnOnce(&'static ParentValue<C>) -> Result<C::Value>,
) -> c_int {
    const { assert!(fits::<Child<C>, C>(), "the C struct is too small for this value") };
    // SAFETY: the caller vouches for `parent`.
    unsafe { store(parent) }.enter(|store, _| {
        pointer::check(handle)?;
        if store.listed(handle.addr()).is_some() {
            return Err(NORKIT_ERR_BUSY.into());
        }
        let place = handle.cast::<Child<C>>();
        // SAFETY: the memory is checked, is large enough, and is not in use. With this tag, a
        // handle that fails to open counts as closed.
        unsafe { (&raw mut (*place).tag).write(Cell::new(0)) };
        let free = store.listed(0).ok_or(NORKIT_ERR_TOO_MANY_OPEN)?;
        // SAFETY: the store is mounted. The reference is used only while the child is listed, and
        // the store stays mounted and in its place for that long.
        let value = UnsafeCell::new(MaybeUninit::new(open(unsafe { &*store.value() })?));
        // SAFETY: as for the tag.
        unsafe { place.write(Child { tag: Cell::new(tag(handle, C::KIND)), parent, value }) };
        free.set(handle.addr());
        Ok(())
    })
}

/// A child handle that C has passed, with its store, or the reason why it is none.
pub(crate) struct ChildRef<'a, C: ChildHandle>(Result<(&'a Child<C>, &'a Store<C::Parent>)>);

/// Finds the child at `handle`.
///
/// # Safety
/// As for [`store`]. If the child was left open, its store's handle still exists.
#[inline(never)]
pub(crate) unsafe fn child<'a, C: ChildHandle>(handle: *const C) -> ChildRef<'a, C> {
    const { assert!(fits::<Child<C>, C>(), "the C struct is too small for this value") };
    // SAFETY: the caller vouches for the memory. Any bits are a valid `Child`, and all that changes
    // in it is in cells.
    ChildRef(unsafe { pointer::input(handle.cast::<Child<C>>()) }.and_then(|child| {
        if child.tag.get() != tag(handle, C::KIND) {
            return Err(NORKIT_ERR_NOT_OPEN.into());
        }
        // SAFETY: the right tag shows that `open` has set `parent`, for which the caller vouches.
        let parent = unsafe { store(child.parent) }.0.ok();
        let parent = parent.filter(|parent| parent.listed(handle.addr()).is_some());
        Ok((child, parent.ok_or(NORKIT_ERR_NOT_OPEN)?))
    }))
}

impl<C: ChildHandle> ChildRef<'_, C> {
    #[inline(always)]
    fn enter<T: Success>(
        self,
        call: impl FnOnce(&Child<C>, &Store<C::Parent>) -> Result<T>,
    ) -> c_int {
        match self.0 {
            Ok((child, parent)) => StoreRef(Ok(parent)).enter(|parent, _| call(child, parent)),
            Err(error) => error.code,
        }
    }

    /// Gives `call` the child to change.
    #[inline(always)]
    pub fn call<T: Success>(self, call: impl FnOnce(&mut C::Value) -> Result<T>) -> c_int {
        // SAFETY: the child is listed, and no other call on its store is under way.
        self.enter(|child, _| call(unsafe { (*child.value.get()).assume_init_mut() }))
    }

    /// Gives `call` both the child and its store to change.
    #[inline(always)]
    pub fn call_with_store<T: Success>(
        self,
        call: impl FnOnce(&mut C::Value, &mut ParentValue<C>) -> Result<T>,
    ) -> c_int
    where
        C::Parent: Unborrowed,
    {
        self.enter(|child, parent| {
            // SAFETY: as in `call`, and nothing borrows the store.
            let (child, parent) =
                unsafe { ((*child.value.get()).assume_init_mut(), &mut *parent.value()) };
            call(child, parent)
        })
    }

    /// Runs `finish`, and then closes the child whatever that has returned.
    pub fn close(self, finish: impl FnOnce(&mut C::Value) -> Result<()>) -> c_int {
        self.enter(|child, parent| {
            let value = child.value.get().cast::<C::Value>();
            // SAFETY: as in `call`.
            let result = finish(unsafe { &mut *value });
            child.tag.set(0);
            if let Some(place) = parent.listed(ptr::from_ref(child).addr()) {
                place.set(0);
            }
            // SAFETY: the child is no longer listed, so its value is not used again.
            unsafe { value.drop_in_place() };
            result
        })
    }
}
