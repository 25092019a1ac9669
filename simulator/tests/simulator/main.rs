mod campaign;
mod decoders;
mod planted;
