//! A domain that no other crate names an item of, so only `service!` can make the linker keep it.

mod invoicing {
    use odata_runtime::prelude::*;

    #[derive(Clone, EntityType)]
    #[entity_set]
    #[odata(namespace = "Domain")]
    struct Invoice {
        #[odata(key, computed)]
        id: i32,
        amount: Decimal,
    }

    #[operations(namespace = "Domain")]
    impl Invoice {
        #[function]
        fn doubled(&self) -> Decimal {
            self.amount + self.amount
        }

        #[hook(before_create)]
        fn not_negative(&self) -> Result<(), ODataError> {
            if self.amount.is_sign_negative() {
                Err(ODataError::bad_request("Amount is negative"))
            } else {
                Ok(())
            }
        }
    }
}
