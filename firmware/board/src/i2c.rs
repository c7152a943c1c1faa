//! I²C bus 0, a byte at a time. QEMU finishes each command at once, so nothing is polled.

use embedded_hal::i2c::{ErrorKind, ErrorType, NoAcknowledgeSource, Operation};

use crate::Register;

const BASE: usize = 0x7E7B_0080;
const FUNCTION: Register<u32> = Register::at(BASE);
const EVENTS: Register<u32> = Register::at(BASE + 0x0C);
const STATUS: Register<u32> = Register::at(BASE + 0x10);
const COMMAND: Register<u32> = Register::at(BASE + 0x14);
const DATA: Register<u32> = Register::at(BASE + 0x20);

const CONTROLLER: u32 = 1;
const ALL_EVENTS: u32 = 0x7FFF;
const ACKNOWLEDGED: u32 = 1;

const START: u32 = 0x01;
const SEND: u32 = 0x02;
const RECEIVE: u32 = 0x08;
const LAST: u32 = 0x10;
const STOP: u32 = 0x20;

/// The bus.
pub struct I2c(());

impl I2c {
    pub(crate) fn new() -> Self {
        FUNCTION.write(CONTROLLER);
        EVENTS.write(ALL_EVENTS);
        Self(())
    }

    /// Runs `command`, and gives the status that it left.
    fn run(&mut self, command: u32) -> u32 {
        COMMAND.write(command);
        let status = STATUS.read();
        STATUS.write(status);
        status
    }

    fn send(&mut self, flags: u32, byte: u8, part: NoAcknowledgeSource) -> Result<(), ErrorKind> {
        DATA.write(byte.into());
        let acknowledged = self.run(SEND | flags) & ACKNOWLEDGED != 0;
        if acknowledged { Ok(()) } else { Err(ErrorKind::NoAcknowledge(part)) }
    }

    /// A transaction, up to its stop condition.
    fn exchange(&mut self, address: u8, operations: &mut [Operation<'_>]) -> Result<(), ErrorKind> {
        let is_read = |operation: &Operation<'_>| matches!(operation, Operation::Read(_));
        for run in operations.chunk_by_mut(|a, b| is_read(a) == is_read(b)) {
            let header = address << 1 | u8::from(is_read(&run[0]));
            self.send(START, header, NoAcknowledgeSource::Address)?;
            let count = run.len();
            for (index, operation) in run.iter_mut().enumerate() {
                match operation {
                    Operation::Write(bytes) => bytes
                        .iter()
                        .try_for_each(|&byte| self.send(0, byte, NoAcknowledgeSource::Data))?,
                    Operation::Read(bytes) => self.receive(bytes, index + 1 == count),
                }
            }
        }
        Ok(())
    }

    fn receive(&mut self, bytes: &mut [u8], ends_read: bool) {
        let len = bytes.len();
        for (index, byte) in bytes.iter_mut().enumerate() {
            self.run(if ends_read && index + 1 == len { RECEIVE | LAST } else { RECEIVE });
            *byte = (DATA.read() >> 8) as u8;
        }
    }
}

impl ErrorType for I2c {
    type Error = ErrorKind;
}

impl embedded_hal::i2c::I2c for I2c {
    fn transaction(
        &mut self,
        address: u8,
        operations: &mut [Operation<'_>],
    ) -> Result<(), ErrorKind> {
        let result = self.exchange(address, operations);
        self.run(STOP);
        result
    }
}

impl embedded_hal_async::i2c::I2c for I2c {
    async fn transaction(
        &mut self,
        address: u8,
        operations: &mut [Operation<'_>],
    ) -> Result<(), ErrorKind> {
        // Suspends once, as a transfer by interrupts would.
        embassy_futures::yield_now().await;
        embedded_hal::i2c::I2c::transaction(self, address, operations)
    }
}
