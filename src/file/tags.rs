//! The number that stands for each choice in a file.

use super::damaged;
use crate::build::{GraphKind, Source};
use crate::error::Result;
use crate::kernel::ElementType;
use crate::kernel::codes::Bits;
use crate::space::{Codes, Metric};

/// A choice that a file stores as a number. A released number never changes its meaning.
pub(crate) trait Tagged: Sized {
    fn tag(self) -> u32;
    fn from_tag(tag: u32) -> Result<Self>;
}

/// Both directions come from one table, and a choice that it lacks does not compile, unless it is `never` in an index.
macro_rules! tags {
    ($type:ty { $($tag:literal => $choice:ident $(($inner:path))?),* } $(never $never:pat)?) => {
        impl Tagged for $type {
            fn tag(self) -> u32 {
                match self { $(Self::$choice $(($inner))? => $tag,)* $($never => unreachable!("no index has this choice"))? }
            }

            fn from_tag(tag: u32) -> Result<Self> {
                match tag {
                    $($tag => Ok(Self::$choice $(($inner))?),)*
                    _ => Err(damaged("a setting has an unknown value")),
                }
            }
        }
    };
}

tags!(ElementType { 0 => F32, 1 => F16, 2 => U8, 3 => I8 });
tags!(Metric { 0 => Euclidean, 1 => Cosine, 2 => InnerProduct, 3 => Hamming });
tags!(Option<Bits> { 0 => None, 1 => Some(Bits::Four), 2 => Some(Bits::Seven) } never Some(Bits::Eight));
tags!(Codes { 0 => Auto, 1 => None, 2 => Sq4, 3 => Sq8 });
tags!(Source { 0 => Tiles, 1 => Descent });
tags!(GraphKind {
    0 => Cng, 1 => FixedCng, 2 => Cg, 3 => Nsg, 4 => TauMng, 5 => Vamana, 6 => VamanaPlus, 7 => Hnsw, 8 => HnswPlus,
    9 => Custom
});
