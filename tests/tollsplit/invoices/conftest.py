from tests.tollsplit.clerk.conftest import office as office
